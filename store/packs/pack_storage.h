#pragma once

#include <functional>

#include "store/catalog/pack_table.h"
#include "store/disk/file.h"

namespace dedupfs::store {

// Where a read may look. They differ only for a volume whose packs are in a bucket.
enum class Reach {
  kLocal,     // it never waits for a download
  kAnywhere,  // the cache first
  kOriginal   // not the cache
};

// What a read that has to stay local throws for bytes that would have to be downloaded.
class NotLocal : public Error {
 public:
  NotLocal() : Error(EREMOTE) {}
};

// Where sealed packs are kept. Any thread may call.
class PackStorage {
 public:
  using Visit = std::function<void(const PackKey& key, uint64_t size_bytes)>;

  virtual ~PackStorage() = default;

  virtual bool is_remote() const { return false; }

  // Of the packs that are put now.
  virtual Epoch epoch() const { return {}; }

  // Takes over a synced file. The pack is durable on return.
  virtual void put(const Digest& name, const Path& file) = 0;

  // Fewer bytes come back if the pack ends early, and none if it is not within reach.
  virtual std::optional<Bytes> get(const Pack& pack, uint64_t offset, size_t length,
                                   Reach reach) = 0;

  // Makes a range local for the time being, as far as it is intact.
  virtual void fetch(const Pack& /*pack*/, uint64_t /*begin*/, uint64_t /*end*/) {}

  // For a range whose original has proved to be better.
  virtual void forget_cached(const Pack& /*pack*/, uint64_t /*begin*/, uint64_t /*end*/) {}

  virtual void list(const Visit& visit) = 0;

  // Removing a pack that is missing is no error.
  virtual void remove(const PackKey& key) = 0;
};

}  // namespace dedupfs::store
