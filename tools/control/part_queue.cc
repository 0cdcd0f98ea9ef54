#include "tools/control/part_queue.h"

#include "store/base/error.h"

namespace dedupfs::tools {
namespace {

constexpr size_t kMostParts = 256;

// Waking a thread costs more than a part does, so the faster end sleeps for that many.
constexpr size_t kPartsPerWaking = 64;

}  // namespace

bool PartQueue::push(std::string& part, Patience patience, const BeforeWaiting& before_waiting) {
  const Lock lock(mutex_);
  const auto is_blocked = [this]() UNCHECKED { return parts_.size() >= kMostParts && !is_closed_; };
  wait_if(is_blocked, has_room_, patience, before_waiting);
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

std::optional<std::string> PartQueue::pop(Patience patience, const BeforeWaiting& before_waiting) {
  const Lock lock(mutex_);
  const auto is_blocked = [this]() UNCHECKED { return parts_.empty() && !is_closed_; };
  wait_if(is_blocked, has_parts_, patience, before_waiting);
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

void PartQueue::wait_if(const std::function<bool()>& is_blocked, std::condition_variable& signal,
                        Patience patience, const BeforeWaiting& before_waiting) {
  if (patience > Patience::zero() && is_blocked()) {
    {
      const Unlock unlocked(mutex_);
      before_waiting();
    }
    if (is_blocked()) {
      mutex_.wait(signal, Mutex::Clock::now() + patience);
    }
  }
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
