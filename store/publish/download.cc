#include "store/publish/download.h"

#include <fcntl.h>

#include <algorithm>

namespace dedupfs::store {

void CopyDownload::expand(const BucketCopy& copy, const Path& target) {
  make_directory(disk_, folder_);
  const std::vector<CopyFile> files = copy.files();
  Chain chain;
  for (const CopyFile& file : files) {
    SpareCopy spare{file.commit, file.taken_s, file.id, chain.empty() ? 0 : chain.back().id};
    spare.path = folder_ / spare.file_name();
    if (file.id < SpareCopy::kFirstChainId || !exists(spare.path)) {
      fetch(file, spare.path);
    }
    chain.push_back(spare);
  }
  try {
    expand_chain(disk_, chain, target, progress_);
  } catch (const Damage&) {
    const std::vector<SpareCopy> damaged =
        find_damaged_copies(disk_, {chain.rbegin(), chain.rend()}, progress_);
    if (damaged.empty()) {
      throw;
    }
    const auto lowest = std::find(chain.begin(), chain.end(), damaged.back());
    const Stamp stamp = files.at(lowest - chain.begin()).stamp;
    damaged_.insert(stamp);
    remove_file(disk_, lowest->path);
    throw_bad_object(copy_object(stamp, 0), "does not expand to a catalog");
  }
  for (const SpareCopy& other : list_copies(folder_)) {
    if (!is_in(chain, other)) {
      remove_file(disk_, other.path);
    }
  }
  remove_file(disk_, folder_ / "draft");
  sync_directory(disk_, folder_);
}

bool CopyDownload::is_known_damaged(const BucketCopy& copy) const {
  return std::any_of(damaged_.begin(), damaged_.end(),
                     [&](const Stamp& stamp) { return copy.has_file(stamp); });
}

void CopyDownload::fetch(const CopyFile& file, const Path& path) {
  File draft(disk_, folder_ / "draft", O_WRONLY | O_CREAT | O_TRUNC);
  progress_.expect(file.size_bytes);
  for (uint64_t part = 0; part < file.parts(); ++part) {
    Bytes bytes;
    try {
      bytes = vault_.get(copy_object(file.stamp, part), file.part_bytes(part));
    } catch (const Unreadable&) {
      damaged_.insert(file.stamp);
      throw;
    }
    draft.write(part * CopyFile::kPartBytes, bytes);
    progress_.advance(bytes.size());
  }
  draft.sync();
  rename_file(disk_, draft.path(), path);
}

}  // namespace dedupfs::store
