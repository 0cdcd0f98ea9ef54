#pragma once

#include <utility>

#include "store/base/ids.h"
#include "store/base/mutex.h"

namespace dedupfs::store {

// The chunks that someone is about to refer to, which reclaiming must leave alone. Pin a chunk in
// the Transaction that found it, and ask about it in the Transaction that would erase it.
class Pins {
 public:
  class Pin {
   public:
    Pin() = default;
    Pin(Pins& pins, ChunkId chunk) : pins_(&pins), chunk_(chunk) {
      const Lock lock(pins.mutex_);
      pins.pinned_.insert(chunk);
    }
    Pin(Pin&& other) noexcept : pins_(std::exchange(other.pins_, nullptr)), chunk_(other.chunk_) {}
    Pin& operator=(Pin other) noexcept {
      std::swap(pins_, other.pins_);
      std::swap(chunk_, other.chunk_);
      return *this;
    }
    ~Pin() {
      if (pins_ != nullptr) {
        const Lock lock(pins_->mutex_);
        pins_->pinned_.erase(pins_->pinned_.find(chunk_));
      }
    }

    ChunkId chunk() const { return chunk_; }
    explicit operator bool() const { return pins_ != nullptr; }

   private:
    Pins* pins_ = nullptr;
    ChunkId chunk_ = kNoChunk;
  };

  bool holds(ChunkId chunk) {
    const Lock lock(mutex_);
    return pinned_.contains(chunk);
  }

 private:
  Mutex mutex_{Rank::kLeaf};
  std::unordered_multiset<ChunkId> pinned_ GUARDED_BY(mutex_);
};

using Pin = Pins::Pin;

}  // namespace dedupfs::store
