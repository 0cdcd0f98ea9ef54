#include "store/volume/copy_files.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <cinttypes>

namespace dedupfs::store {
namespace {

std::optional<SpareCopy> parse_copy_name(const Path& path) {
  SpareCopy copy{.path = path};
  const int fields = std::sscanf(path.filename().c_str(),
                                 "catalog-%18" SCNd64 "-%18" SCNd64 "-%18" SCNu64 "-%18" SCNu64,
                                 &copy.commit, &copy.taken_s, &copy.id, &copy.parent_id);
  const bool has_sound_parent =
      copy.parent_id == 0 ||
      (copy.parent_id >= SpareCopy::kFirstChainId && copy.parent_id < copy.id);
  return fields >= 3 && has_sound_parent && path.filename() == copy.file_name()
             ? std::optional(copy)
             : std::nullopt;
}

bool reads_whole(const std::function<void()>& reading) {
  try {
    runs_without(ENOENT, reading);
    return true;
  } catch (const Damage&) {
    return false;
  }
}

}  // namespace

std::string SpareCopy::file_name() const {
  return fmt::format("catalog-{}-{}-{}{}.zst", commit, taken_s, id,
                     parent_id == 0 ? "" : fmt::format("-{}", parent_id));
}

std::vector<SpareCopy> list_copies(const Path& folder) {
  std::vector<SpareCopy> copies;
  for (const Path& file : list_directory(folder)) {
    if (const std::optional<SpareCopy> copy = parse_copy_name(file)) {
      copies.push_back(*copy);
    }
  }
  const auto age = [](const SpareCopy& copy) {
    return std::tuple(copy.commit, copy.id < SpareCopy::kFirstChainId ? 0 : copy.id, copy.taken_s);
  };
  std::sort(copies.begin(), copies.end(),
            [&](const SpareCopy& a, const SpareCopy& b) { return age(a) > age(b); });
  return copies;
}

std::vector<Chain> chains_of(const std::vector<SpareCopy>& copies) {
  std::vector<Chain> chains;
  for (const SpareCopy& last : copies) {
    Chain chain = {last};
    const auto is_parent = [&](const SpareCopy& copy) { return copy.id == chain[0].parent_id; };
    while (chain[0].parent_id != 0 && std::any_of(copies.begin(), copies.end(), is_parent)) {
      chain.insert(chain.begin(), *std::find_if(copies.begin(), copies.end(), is_parent));
    }
    if (chain[0].parent_id == 0) {
      chains.push_back(std::move(chain));
    }
  }
  return chains;
}

bool is_in(const Chain& chain, const SpareCopy& copy) {
  return std::find(chain.begin(), chain.end(), copy) != chain.end();
}

ChainReader open_chain(Disk& disk, const Chain& chain, Progress& progress) {
  std::vector<Expander> files;
  for (const SpareCopy& copy : chain) {
    files.emplace_back(disk, copy.path);
  }
  return {std::move(files), progress};
}

// A link that has lost a file before it is damage, unless it is only left over from an older chain.
std::vector<SpareCopy> find_damaged_copies(Disk& disk, const std::vector<SpareCopy>& copies,
                                           Progress& progress) {
  const std::vector<Chain> chains = chains_of(copies);
  const Chain newest = chains.empty() ? Chain() : chains.front();
  bool is_explained =
      newest.empty() || reads_whole([&] { open_chain(disk, newest, progress).skip_to_end(); });
  const bool is_newest_whole = is_explained;
  std::vector<SpareCopy> damaged;
  bool is_newer = true;
  for (const SpareCopy& copy : copies) {
    const bool is_in_newest = is_in(newest, copy);
    is_newer = is_newer && !is_in_newest;
    if (is_newer || (!(is_in_newest && is_newest_whole) &&
                     !reads_whole([&] { Expander(disk, copy.path).skip_to_end(progress); }))) {
      damaged.push_back(copy);
      is_explained = is_explained || is_in_newest;
    }
  }
  if (!is_explained) {
    damaged.push_back(newest.back());
  }
  return damaged;
}

void expand_chain(Disk& disk, const Chain& chain, const Path& target, Progress& progress) {
  ChainReader reader = open_chain(disk, chain, progress);
  File catalog(disk, target, O_WRONLY | O_CREAT | O_TRUNC);
  Bytes pages(kExpandedAtOnce);
  uint64_t written = 0;
  for (size_t length = pages.size(); length == pages.size(); written += length) {
    length = 0;
    while (length < pages.size() &&
           reader.read_page(MutableByteView(pages).subspan(length, kPageBytes))) {
      length += kPageBytes;
    }
    catalog.write(written, ByteView(pages).first(length));
  }
  catalog.sync();
}

}  // namespace dedupfs::store
