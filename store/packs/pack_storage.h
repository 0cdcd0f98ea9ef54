#pragma once

#include <functional>

#include "store/catalog/pack_table.h"
#include "store/disk/file.h"
#include "store/disk/layout.h"
#include "store/format/format.h"

namespace dedupfs::store {

// Where a read may look. They differ only for a storage that is far.
enum class Reach {
  kLocal,     // it never waits for a download
  kAnywhere,  // the cache first
  kOriginal   // not the cache
};

// What a storage may use of this machine. `cache_disk` is the same disk without the reserve, which
// neither a cache nor parity may spend.
struct LocalDisk {
  Disk& disk;
  Disk& cache_disk;
  const Layout& layout;
  Access access;
  Log log;
};

// Where sealed packs are kept. Any thread may call.
class PackStorage {
 public:
  using Visit = std::function<void(const PackKey& key, uint64_t size_bytes)>;

  virtual ~PackStorage() = default;

  struct Traits {
    // Whether packs leave this disk. Then a read may have to fetch, and a local copy is a cache.
    bool is_far = false;
    bool may_be_forged = false;    // by someone who cannot write to STORE
    size_t packs_per_commit = 16;  // how many may wait for the commit that names them
    int garbage_percent = 20;      // at which rewriting a pack pays
  };
  virtual Traits traits() const { return {}; }

  // Of the packs that are put now.
  virtual Epoch epoch() const { return {}; }

  // Takes over a synced file. The pack is durable on return.
  virtual void put(const Digest& name, const Path& file) = 0;

  // Fewer bytes come back if the pack ends early, and none if it is not within reach.
  virtual std::optional<Bytes> get(const Pack& pack, uint64_t offset, size_t length,
                                   Reach reach) = 0;

  // For a range that has come out damaged: the same by way of parity, if that is enough.
  virtual std::optional<Bytes> rebuild(const Pack& /*pack*/, uint64_t /*offset*/,
                                       size_t /*length*/) {
    return std::nullopt;
  }

  // Makes a range local for the time being, as far as it is intact. If it is local, the disk
  // may start on it.
  virtual void fetch(const Pack& /*pack*/, uint64_t /*begin*/, uint64_t /*end*/) {}

  // For a range that is not likely to be read again soon, and need not push others out of memory.
  virtual void let_go(const Pack& /*pack*/, uint64_t /*begin*/, uint64_t /*end*/) {}

  // For a range whose original has proved to be better.
  virtual void forget_cached(const Pack& /*pack*/, uint64_t /*begin*/, uint64_t /*end*/) {}

  virtual void list(const Visit& visit) = 0;

  // Removing a pack that is missing is no error.
  virtual void remove(const PackKey& key) = 0;

  // After a change of settings.
  virtual void note_format(const Format& /*format*/) {}

  // The rest has nothing to do unless the storage is far.

  // Asks for the passphrase now, if it will be needed.
  virtual void unlock() {}

  // The same, and throws unless the packs can be reached.
  virtual void require_reachable() {}

  // Slows a writer while too many packs wait to leave.
  virtual void wait_for_room() {}

  // Frees some of this disk at once. Returns false if there is nothing to free.
  virtual bool evict() { return false; }

  // Waits until a pack has left, so that it can be evicted.
  enum class Departure { kOneLeft, kNoneWaits, kNoneCan };
  virtual Departure wait_for_departure() { return Departure::kNoneCan; }

  // What is wrong with the original of a pack, if anything.
  virtual std::optional<std::string> check(const Pack& /*pack*/, bool /*reads_it*/) { return {}; }

  // Whether a download of it has failed, and none of all of it has succeeded since.
  virtual bool is_in_doubt(PackId /*pack*/) { return false; }

  // Takes back the removals that have not happened yet. It is durable on return.
  virtual void keep_all() {}

  // Of the newest copy of the catalog that lies with the packs, or 0.
  virtual int64_t copied_commit() { return 0; }

  // Has every wait for it, running or yet to come, fail soon.
  virtual void hang_up() {}
};

}  // namespace dedupfs::store
