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

void ChunkCache::prefetch(std::vector<ChunkId> ids) {
  const Lock lock(mutex_);
  std::erase_if(ids, [this](ChunkId id) UNCHECKED { return !slots_.try_emplace(id).second; });
  std::vector<ChunkId> unread = ids;
  const auto take = [&](ChunkId id, Bytes bytes) {
    const Lock again(mutex_);
    fill(id, std::move(bytes));
    std::erase(unread, id);
  };
  std::exception_ptr failure;
  try {
    const Unlock reading(mutex_);
    reader_.read_together(ids, std::bind_front(&ChunkCache::find, this), take);
  } catch (...) {
    failure = std::current_exception();
  }
  for (const ChunkId id : unread) {
    slots_.erase(id);
    loaded_.notify_all();
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
}

SharedBytes ChunkCache::find(ChunkId id) {
  const Lock lock(mutex_);
  const auto found = slots_.find(id);
  return found != slots_.end() ? found->second.bytes : nullptr;
}

SharedBytes ChunkCache::load(ChunkId id, Reach reach) {
  slots_[id].reach = reach;

  std::optional<Bytes> bytes;
  std::exception_ptr failure;
  try {
    const Unlock reading(mutex_);
    bytes = reader_.read(id, reach, ChunkReader::Proof::kChecksum);
  } catch (...) {
    failure = std::current_exception();
  }

  if (bytes) {
    return fill(id, *std::move(bytes));
  }
  slots_.erase(id);
  loaded_.notify_all();
  if (failure) {
    std::rethrow_exception(failure);
  }
  return nullptr;
}

SharedBytes ChunkCache::fill(ChunkId id, Bytes bytes) {
  loaded_.notify_all();
  auto shared = std::make_shared<const Bytes>(std::move(bytes));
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
