#include "tools/control/part_queue.h"

#include "store/base/error.h"

namespace dedupfs::tools {
namespace {

constexpr size_t kMostParts = 256;

// Waking a thread costs more than a part does, so the faster end sleeps for that many.
constexpr size_t kPartsPerWaking = 32;

}  // namespace

bool PartQueue::push(std::string& part, Patience patience) {
  const Lock lock(mutex_);
  if (parts_.size() >= kMostParts && !is_closed_) {
    mutex_.wait(has_room_, Mutex::Clock::now() + patience);
  }
  refuse_if(is_closed_, EPIPE, "the other end has stopped");
  if (parts_.size() >= kMostParts) {
    return false;
  }
  parts_.push_back(std::exchange(part, {}));
  if (parts_.size() == kPartsPerWaking) {
    has_parts_.notify_all();
  }
  return true;
}

std::optional<std::string> PartQueue::pop(Patience patience) {
  const Lock lock(mutex_);
  if (parts_.empty() && !is_closed_ && patience > Patience::zero()) {
    mutex_.wait(has_parts_, Mutex::Clock::now() + patience);
  }
  if (parts_.empty()) {
    return std::nullopt;
  }
  std::string part = std::move(parts_.front());
  parts_.pop_front();
  if (parts_.size() == kMostParts - kPartsPerWaking) {
    has_room_.notify_all();
  }
  return part;
}

void PartQueue::close() {
  const Lock lock(mutex_);
  is_closed_ = true;
  has_room_.notify_all();
  has_parts_.notify_all();
}

bool PartQueue::is_closed() {
  const Lock lock(mutex_);
  return is_closed_;
}

bool PartQueue::is_drained() {
  const Lock lock(mutex_);
  return is_closed_ && parts_.empty();
}

}  // namespace dedupfs::tools
