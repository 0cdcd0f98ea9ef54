#include "store/base/background_task.h"

namespace dedupfs {

BackgroundTask::BackgroundTask(std::function<void()> work, Log log)
    : work_(std::move(work)), log_(std::move(log)) {}

void BackgroundTask::schedule(Clock::duration delay) {
  const Clock::time_point due = Clock::now() + delay;
  const Lock lock(mutex_);
  if (!due_ || due < *due_) {
    due_ = due;
    changed_.notify_one();
  }
}

bool BackgroundTask::is_scheduled() {
  const Lock lock(mutex_);
  return due_.has_value();
}

void BackgroundTask::stop() {
  Lock lock(mutex_);
  stopping_ = true;
  changed_.notify_one();
  lock.unlock();
  if (thread_.joinable()) {
    thread_.join();
  }
}

void BackgroundTask::pause(Clock::duration duration) {
  const Lock lock(mutex_);
  for (const auto end = Clock::now() + duration; !stopping_ && Clock::now() < end;) {
    mutex_.wait(changed_, end);
  }
}

void BackgroundTask::run() {
  const Lock lock(mutex_);
  while (!stopping_) {
    if (const auto due = due_.value_or(Clock::time_point::max()); Clock::now() < due) {
      mutex_.wait(changed_, due);
      continue;
    }
    due_.reset();
    const Unlock working(mutex_);
    try {
      work_();
    } catch (const std::exception& error) {
      log_(error.what());
    }
  }
}

}  // namespace dedupfs
