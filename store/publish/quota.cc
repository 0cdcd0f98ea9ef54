#include "store/publish/quota.h"

#include "store/publish/download.h"
#include "store/publish/publish.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kCopyCacheBytes = 16 * kMiB;

// Ends the work before it takes what was promised to a writer.
class WithRoom : public Progress {
 public:
  WithRoom(Volume& volume, Progress& progress) : volume_(volume), progress_(progress) {}

  void expect(uint64_t bytes) override {
    progress_.expect(bytes);
    advance(0);
  }

  void advance(uint64_t bytes) override {
    refuse_if(!volume_.try_room_for_copy(CopyFile::kPartBytes), ENOSPC,
              "the bucket is at its quota, and STORE has no room to look into its catalog");
    progress_.advance(bytes);
  }

 private:
  Volume& volume_;
  Progress& progress_;
};

// STORE may have missed the reply to its last entry, so this asks the bucket.
BucketCopy copy_that_an_attach_takes(Remote& remote) {
  Vault& vault = remote.vault();
  const std::vector<Stamp> log = read_log(vault.bucket(), remote.lease().state());
  const LogEntry entry =
      log.empty() ? LogEntry() : get_entry(vault.bucket(), log.back()).open(vault);
  refuse_if(entry.copies.empty(), EREMOTEIO,
            "the bucket is at its quota, and has no copy of the catalog");
  return entry.copies.front();
}

std::set<Digest> packs_of_surviving_files(Volume& volume, const Path& copy, Progress& progress) {
  Database old(volume.disk(), copy, Access::kReadOnly, kCopyCacheBytes);
  std::set<Digest> needed;
  for (Rows rows = old.query(R"(
           SELECT inode, born, died, name FROM extents
           CROSS JOIN chunks AS used ON used.id = chunk
           CROSS JOIN chunks AS stored ON stored.id IN (used.id, used.base)
           CROSS JOIN packs ON packs.id = stored.pack WHERE name IS NOT NULL)");
       rows.next(); progress.advance(0)) {
    InodeId inode{};
    Generation born{};
    Generation died{};
    Digest pack{};
    rows.read(inode, born, died, pack);
    if (!needed.contains(pack)) {
      const Reading now = volume.catalog().read();
      if (died == Generation{0} ? now->inodes.is_in_any_view(inode)
                                : now->snapshots.count_viewers(born, died) > 0) {
        needed.insert(pack);
      }
    }
  }
  return needed;
}

std::set<Digest> packs_to_keep(Volume& volume, Progress& progress) {
  Remote& remote = *remote_of(volume);
  const Path folder = volume.layout().download();
  try {
    WithRoom with_room(volume, progress);
    CopyDownload(remote.vault(), volume.disk(), folder, with_room)
        .expand(copy_that_an_attach_takes(remote), folder / "catalog.db");
    std::set<Digest> needed = packs_of_surviving_files(volume, folder / "catalog.db", progress);
    remove_files_in(volume.disk(), folder);
    return needed;
  } catch (...) {
    remove_files_in(volume.disk(), folder);
    throw;
  }
}

}  // namespace

bool delete_ahead_of_copy(Volume& volume, Progress& progress) {
  Remote& remote = *remote_of(volume);
  std::vector<PackKey> keys = remote.trash().all();
  if (keys.empty()) {
    return false;
  }
  const std::set<Digest> needed = packs_to_keep(volume, progress);
  // A file counts as deleted only once no crash can bring it back.
  volume.commit();
  std::erase_if(keys, [&](const PackKey& key) { return needed.contains(key.name); });
  return delete_from_trash(volume, keys, progress) > 0;
}

}  // namespace dedupfs::store
