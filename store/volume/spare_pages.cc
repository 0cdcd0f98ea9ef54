#include "store/volume/spare_pages.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "store/base/digest.h"
#include "store/base/little_endian.h"
#include "store/volume/copy_files.h"

namespace dedupfs::store {
namespace {

constexpr std::string_view kSignPrefix = "fold-";

std::optional<FoldMark> mark_in_name(const Path& file) {
  const std::string name = file.filename();
  const std::optional<Bytes> bytes =
      name.starts_with(kSignPrefix) ? from_hex(name.substr(kSignPrefix.size())) : std::nullopt;
  return bytes ? FoldMark::decode(*bytes) : std::nullopt;
}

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

SparePages::SparePages(Disk& disk, Layout layout, bool keeps_file, Log log)
    : disk_(disk), layout_(std::move(layout)), keeps_file_(keeps_file), log_(std::move(log)) {
  for (const Path& file : list_if_readable(layout_.backups())) {
    if (const std::optional<FoldMark> mark = mark_in_name(file)) {
      last_fold_ = mark;
      signs_.insert(file);
    }
  }
  Bytes bytes(sizeof(uint64_t) + FoldMark::kEncodedBytes);
  try {
    File(disk_, layout_.page_sum(), O_RDONLY).read_into(0, bytes);
  } catch (const Error&) {
    return;  // The next copy makes a sum, and the next fold a mark.
  }
  if (const auto sum = load_le<uint64_t>(bytes); sum != 0) {
    sum_ = sum;
  }
  if (const auto mark = FoldMark::decode(ByteView(bytes).last(FoldMark::kEncodedBytes))) {
    last_fold_ = mark;
  }
}

void SparePages::set_sum(uint64_t sum) {
  const Lock lock(mutex_);
  if (std::exchange(sum_, sum) != sum || !has_file()) {
    save();
  }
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

void SparePages::begin_fold(const FoldMark& mark) {
  const Lock lock(mutex_);
  last_fold_ = mark;
  save();
}

void SparePages::finish_fold() {
  const Lock lock(mutex_);
  if (last_fold_ && !std::exchange(last_fold_->is_finished, true)) {
    save();
  }
}

std::optional<FoldMark> SparePages::last_fold() {
  const Lock lock(mutex_);
  return last_fold_;
}

bool SparePages::has_file() const {
  std::error_code unreadable;
  return exists(layout_.page_sum(), unreadable);
}

// A file that is out of date would mislead, and one that is missing does not.
void SparePages::save() {
  if (!keeps_file_) {
    return;
  }
  Bytes bytes;
  append_le(bytes, last_fold_ && !last_fold_->is_finished ? 0 : sum_.value_or(0));
  append(bytes, last_fold_ ? last_fold_->encode() : Bytes());
  std::set<Path> outdated = signs_;
  try {
    const bool is_new = !std::exchange(has_durable_name_, false) || !has_file();
    if (is_new) {
      make_directory_durably(disk_, layout_.backups());
    }
    File file(disk_, layout_.page_sum(), O_WRONLY | O_CREAT);
    file.write(0, bytes);
    file.sync();
    if (is_new) {
      sync_directory(disk_, layout_.backups());
    }
    has_durable_name_ = true;
  } catch (const Error&) {
    outdated.insert(layout_.page_sum());
    outdated.erase(make_sign());
  }
  remove_durably(outdated);
}

void SparePages::erase() {
  const Lock lock(mutex_);
  std::set<Path> files = signs_;
  files.insert(layout_.page_sum());
  remove_durably(files);
}

void SparePages::remove_durably(const std::set<Path>& files) {
  bool has_removed = false;
  for (const Path& file : files) {
    has_removed |= remove_file(disk_, file);
    signs_.erase(file);
  }
  if (has_removed) {
    sync_directory(disk_, layout_.backups());
  }
}

// An empty file takes no block of a disk that is full or failing. Returns its path.
Path SparePages::make_sign() {
  if (!last_fold_) {
    return {};
  }
  Path sign = layout_.backups() / fmt::format("{}{}", kSignPrefix, to_hex(last_fold_->encode()));
  try {
    const File empty(disk_, sign, O_WRONLY | O_CREAT);
    signs_.insert(sign);
    sync_directory(disk_, layout_.backups());
  } catch (const Error&) {
    // The WAL's own mark is left.
  }
  return sign;
}

Bytes SparePages::first_page() {
  for (const Chain& chain : chains_of(list_copies(layout_.backups()))) {
    if (std::map<uint64_t, Bytes> pages = pages_in(disk_, chain, {0}); !pages.empty()) {
      return pages[0];
    }
  }
  return {};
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
