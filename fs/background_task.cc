#include "fs/background_task.h"

namespace dedupfs::fs {

BackgroundTask::BackgroundTask(std::function<void()> work, Log log)
    : work_(std::move(work)), log_(std::move(log)) {}

void BackgroundTask::schedule(Clock::duration delay) {
  const Clock::time_point due = Clock::now() + delay;
  const std::lock_guard lock(mutex_);
  if (!due_ || due < *due_) {
    due_ = due;
    changed_.notify_one();
  }
}

bool BackgroundTask::is_scheduled() {
  const std::lock_guard lock(mutex_);
  return due_.has_value();
}

void BackgroundTask::stop() {
  std::unique_lock lock(mutex_);
  stopping_ = true;
  changed_.notify_one();
  lock.unlock();
  if (thread_.joinable()) {
    thread_.join();
  }
}

void BackgroundTask::pause(Clock::duration duration) {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, duration, [this] { return is_stopping(); });
}

void BackgroundTask::run() {
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    if (!due_) {
      changed_.wait(lock);
    } else if (const Clock::time_point due = *due_; Clock::now() < due) {
      changed_.wait_until(lock, due);
    } else {
      due_.reset();
      lock.unlock();
      try {
        work_();
      } catch (const std::exception& error) {
        log_(error.what());
      }
      lock.lock();
    }
  }
}

}  // namespace dedupfs::fs
