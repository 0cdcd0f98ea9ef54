#pragma once

#include <functional>

#include "store/digest.h"
#include "store/disk/file.h"

namespace dedupfs::store {

// Where sealed packs are kept. Any thread may call.
class PackStorage {
 public:
  virtual ~PackStorage() = default;

  // Takes over a synced file. The pack is durable on return.
  virtual void put(const Digest& name, const Path& file) = 0;

  // Fewer bytes come back if the pack ends early. Throws ENOENT if it is missing.
  virtual Bytes get(const Digest& name, uint64_t offset, size_t length) = 0;

  virtual void list(const std::function<void(const Digest& name, uint64_t size_bytes)>& visit) = 0;

  // Removing a pack that is missing is no error.
  virtual void remove(const Digest& name) = 0;
};

}  // namespace dedupfs::store
