#include "store/chunks/chunk_cache.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kSlotOverheadBytes = 192;

}  // namespace

SharedBytes ChunkCache::get(ChunkId id, Reach reach) {
  Lock lock(mutex_);
  for (auto found = slots_.find(id); found != slots_.end(); found = slots_.find(id)) {
    const Slot& slot = found->second;
    if (slot.bytes) {
      oldest_first_.splice(oldest_first_.end(), oldest_first_, slot.recency);
      return slot.bytes;
    }
    if (reach == Reach::kLocal && slot.reach != Reach::kLocal) {
      return nullptr;
    }
    mutex_.wait(loaded_);
  }
  return load(id, reach);
}

void ChunkCache::prefetch(ChunkId id) {
  Lock lock(mutex_);
  if (!slots_.contains(id)) {
    load(id, Reach::kLocal);
  }
}

SharedBytes ChunkCache::load(ChunkId id, Reach reach) {
  slots_[id].reach = reach;

  std::optional<Bytes> bytes;
  std::exception_ptr failure;
  try {
    const Unlock reading(mutex_);
    bytes = reader_.read(id, reach);
  } catch (...) {
    failure = std::current_exception();
  }

  loaded_.notify_all();
  if (!bytes) {
    slots_.erase(id);
    if (failure) {
      std::rethrow_exception(failure);
    }
    return nullptr;
  }
  auto shared = std::make_shared<const Bytes>(*std::move(bytes));
  slots_[id] = {shared, oldest_first_.insert(oldest_first_.end(), id)};
  used_bytes_ += shared->size() + kSlotOverheadBytes;
  evict();
  return shared;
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
