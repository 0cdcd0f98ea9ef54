#include "store/volume/spare_pages.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "store/base/little_endian.h"
#include "store/volume/copy_files.h"

namespace dedupfs::store {
namespace {

// Empty if the chain cannot be read that far.
std::map<uint64_t, Bytes> pages_in(Disk& disk, const Chain& chain,
                                   const std::set<uint64_t>& indexes) {
  std::map<uint64_t, Bytes> pages;
  try {
    Progress unwatched;
    ChainReader reader = open_chain(disk, chain, unwatched);
    Bytes page(kPageBytes);
    for (uint64_t index = 0; index <= *indexes.rbegin(); ++index) {
      const bool is_wanted = indexes.contains(index);
      if (!reader.read_page(page) || (is_wanted && !is_sound_page(page, index))) {
        return {};
      }
      if (is_wanted) {
        pages[index] = page;
      }
    }
  } catch (const Error&) {
    return {};
  }
  return pages;
}

}  // namespace

SparePages::SparePages(Disk& disk, Layout layout, Access access, Log log)
    : disk_(disk), layout_(std::move(layout)), access_(access), log_(std::move(log)) {
  try {
    if (const Bytes bytes = File(disk_, layout_.page_sum(), O_RDONLY).read(0, sizeof(uint64_t));
        bytes.size() == sizeof(uint64_t) && load_le<uint64_t>(bytes) != 0) {
      sum_ = load_le<uint64_t>(bytes);
    }
  } catch (const Error&) {
    // The next copy makes one.
  }
}

void SparePages::set_sum(uint64_t sum) {
  Lock lock(mutex_);
  sum_ = sum;
  lock.unlock();
  save_sum();
}

bool SparePages::has_sum_of(DatabaseFile& file) {
  uint64_t sum = 0;
  for (uint64_t offset = 0; offset < file.size_bytes(); offset += kPageBytes) {
    sum ^= saved_checksum(file.read_pages(offset, kPageBytes));
  }
  const Lock lock(mutex_);
  return sum_ == sum;
}

bool SparePages::has_sum() {
  const Lock lock(mutex_);
  return sum_.has_value();
}

void SparePages::note_change(uint64_t checksum) {
  const Lock lock(mutex_);
  if (sum_) {
    *sum_ ^= checksum;
  }
}

void SparePages::withdraw_sum() {
  const Lock lock(mutex_);
  if (is_withdrawn_) {
    return;
  }
  try {
    write(0, 0).sync();
  } catch (const Error& error) {
    if (error.code() != ENOENT && remove_file(disk_, layout_.page_sum())) {
      sync_directory(disk_, layout_.backups());
    }
  }
  is_withdrawn_ = true;
}

void SparePages::save_sum() {
  const Lock lock(mutex_);
  if (access_ == Access::kReadOnly || !sum_) {
    return;
  }
  is_withdrawn_ = false;
  try {
    write(*sum_, O_CREAT);
  } catch (const Error&) {
    // The next fold tries again.
  }
}

File SparePages::write(uint64_t sum, int flags) {
  Bytes bytes;
  append_le(bytes, sum);
  File file(disk_, layout_.page_sum(), O_WRONLY | flags);
  file.write(0, bytes);
  return file;
}

std::map<uint64_t, Bytes> SparePages::find(const std::set<uint64_t>& damaged,
                                           uint64_t sum_of_others) {
  Lock lock(mutex_);
  const std::optional<uint64_t> wanted = sum_;
  lock.unlock();
  std::vector<Chain> chains = chains_of(list_copies(layout_.backups()));
  chains.resize(std::min<size_t>(chains.size(), 2));
  for (const Chain& chain : chains) {
    std::map<uint64_t, Bytes> pages = pages_in(disk_, chain, damaged);
    uint64_t sum = sum_of_others;
    for (const auto& [index, page] : pages) {
      sum ^= saved_checksum(page);
    }
    if (!pages.empty() && sum == wanted) {
      log_(fmt::format("took {} damaged bytes of {} from backup/{}; its disk may be failing",
                       pages.size() * kPageBytes, layout_.catalog().native(),
                       chain.back().path.filename().native()));
      return pages;
    }
  }
  return {};
}

}  // namespace dedupfs::store
