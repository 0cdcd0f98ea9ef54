#include "store/chunks/chunk_cache.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kSlotOverheadBytes = 192;

}  // namespace

SharedBytes ChunkCache::get(ChunkId id, Reach reach) {
  std::unique_lock lock(mutex_);
  for (auto found = slots_.find(id); found != slots_.end(); found = slots_.find(id)) {
    const Slot& slot = found->second;
    if (slot.bytes) {
      oldest_first_.splice(oldest_first_.end(), oldest_first_, slot.recency);
      return slot.bytes;
    }
    if (reach == Reach::kLocal && slot.reach != Reach::kLocal) {
      throw NotLocal();
    }
    loaded_.wait(lock);
  }
  return load(id, reach, lock);
}

void ChunkCache::prefetch(ChunkId id) {
  std::unique_lock lock(mutex_);
  if (!slots_.contains(id)) {
    load(id, Reach::kLocal, lock);
  }
}

SharedBytes ChunkCache::load(ChunkId id, Reach reach, std::unique_lock<std::mutex>& lock) {
  slots_[id].reach = reach;
  lock.unlock();
  SharedBytes bytes;
  try {
    bytes = std::make_shared<const Bytes>(reader_.read(id, reach));
  } catch (...) {
    lock.lock();
    slots_.erase(id);
    loaded_.notify_all();
    throw;
  }
  lock.lock();
  slots_[id] = {bytes, oldest_first_.insert(oldest_first_.end(), id)};
  used_bytes_ += bytes->size() + kSlotOverheadBytes;
  evict();
  loaded_.notify_all();
  return bytes;
}

void ChunkCache::evict() {
  while (used_bytes_ > capacity_bytes_ && oldest_first_.size() > 1) {
    const auto oldest = slots_.find(oldest_first_.front());
    used_bytes_ -= oldest->second.bytes->size() + kSlotOverheadBytes;
    slots_.erase(oldest);
    oldest_first_.pop_front();
  }
}

}  // namespace dedupfs::store
