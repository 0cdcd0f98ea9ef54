#include "store/publish/quota.h"

#include "store/publish/download.h"
#include "store/publish/publish.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kCopyCacheBytes = 16 * kMiB;

// Ends the work before it takes what was promised to a writer. It frees room, so it may use the
// floor: after a while at a quota, STORE's disk is full as well.
class WithRoom : public Progress {
 public:
  WithRoom(Volume& volume, Progress& progress) : volume_(volume), progress_(progress) {}

  void expect(uint64_t bytes) override {
    require_room(std::min(bytes, CopyFile::kPartBytes));
    progress_.expect(bytes);
  }

  void advance(uint64_t bytes) override {
    require_room(bytes == CopyFile::kPartBytes ? bytes : 0);
    progress_.advance(bytes);
  }

 private:
  void require_room(uint64_t bytes) {
    refuse_if(!runs_without(ENOSPC, [&] { volume_.room_to_free({bytes + kExpandedAtOnce}); }),
              ENOSPC,
              "the bucket is at its quota, and STORE's disk has no room for the catalog that is "
              "in it: make room on that disk, or raise the quota");
  }

  Volume& volume_;
  Progress& progress_;
};

// Holds an earlier catalog against the present one.
class Survivors {
 public:
  Survivors(Volume& volume, const Path& copy, Progress& progress)
      : catalog_(volume.catalog()),
        progress_(progress),
        old_(volume.disk(), copy, Access::kReadOnly, kCopyCacheBytes) {}

  // Adds the packs that it has for the files and snapshots that have not been deleted since.
  void add_packs(std::set<Digest>& needed) {
    find_replaced();
    for (Rows rows = old_.query(R"(
             SELECT inode, born, died, name FROM extents
             CROSS JOIN chunks AS used ON used.id = chunk
             CROSS JOIN chunks AS stored ON stored.id IN (used.id, used.base)
             CROSS JOIN packs ON packs.id = stored.pack WHERE name IS NOT NULL)");
         rows.next(); progress_.advance(0)) {
      InodeId inode{};
      Generation born{};
      Generation died{};
      Digest pack{};
      rows.read(inode, born, died, pack);
      if (!needed.contains(pack) && survives(inode, born, died)) {
        needed.insert(pack);
      }
    }
  }

 private:
  bool survives(InodeId inode, Generation born, Generation died) {
    const Reading now = catalog_.read();
    return died == Generation{0} ? replaced_.contains(inode) || now->inodes.is_in_any_view(inode)
                                 : now->snapshots.count_viewers(born, died) > 0;
  }

  // A file that was saved by renaming another over it has not been deleted. So each directory is
  // compared with itself, and with whatever has taken its name.
  void find_replaced() {
    std::vector<std::pair<InodeId, InodeId>> pairs;
    for (Rows rows = old_.query("SELECT DISTINCT directory FROM entries"); rows.next();) {
      const auto directory = rows.take<InodeId>();
      for (pairs.emplace_back(directory, directory); !pairs.empty();) {
        const auto [then, now] = pairs.back();
        pairs.pop_back();
        compare(then, now, pairs);
      }
    }
  }

  void compare(InodeId then, InodeId now, std::vector<std::pair<InodeId, InodeId>>& pairs) {
    for (Rows rows =
             old_.query("SELECT name, inode FROM entries WHERE directory = ? AND died = 0", then);
         rows.next(); progress_.advance(0)) {
      const auto name = rows.take<std::string>();
      const auto inode = rows.take<InodeId>();
      const std::optional<Entry> entry = catalog_.read()->entries.find(now, name);
      if (entry && entry->inode != inode) {
        replaced_.insert(inode);
        pairs.emplace_back(inode, entry->inode);
      }
    }
  }

  Catalog& catalog_;
  Progress& progress_;
  Database old_;
  std::set<InodeId> replaced_;
};

// For each copy that an attach may take. If STORE has missed the reply to an entry, those are more
// than the ones that it knows of.
std::set<Digest> packs_to_keep(Volume& volume, Progress& progress) {
  Remote& remote = *remote_of(volume);
  Vault& vault = remote.vault();
  const std::vector<Stamp> log = list_log(vault.bucket());
  refuse_if(log.empty(), EREMOTEIO, "the bucket is at its quota, and has lost its log");
  const std::vector<BucketCopy> in_top = get_entry(vault.bucket(), log.back()).open(vault).copies;
  const Path folder = volume.layout().download();
  WithRoom with_room(volume, progress);
  CopyDownload download(vault, volume.disk(), folder, with_room);
  std::set<Stamp> seen;
  std::set<Digest> needed;
  const auto add_packs_of = [&](const std::vector<BucketCopy>& copies) {
    for (const BucketCopy& copy : copies) {
      if (seen.insert(copy.stamp).second) {
        download.expand(copy, folder / "catalog.db");
        Survivors(volume, folder / "catalog.db", progress).add_packs(needed);
      }
    }
  };
  try {
    add_packs_of(in_top);
    add_packs_of(remote.lease().state().copies);
    if (const auto later = later_copies_below(vault, log, log.back(), in_top)) {
      try {
        add_packs_of(*later);
      } catch (const Damage&) {
        // An attach would pass it over too.
      }
    }
  } catch (...) {
    remove_files_in(volume.disk(), folder);
    throw;
  }
  remove_files_in(volume.disk(), folder);
  return needed;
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
