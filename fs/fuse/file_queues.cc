#include "fs/fuse/file_queues.h"

#include <algorithm>
#include <future>

namespace dedupfs::fs::fuse {

void FileQueues::add(uint64_t file, Job job) {
  const Lock lock(mutex_);
  add_locked(file, std::move(job));
}

void FileQueues::add_locked(uint64_t file, Job job) {
  std::deque<Job>& queue = jobs_[file];
  queue.push_back(std::move(job));
  if (queue.size() == 1) {
    threads_.submit_now([this, file] { run_next(file); });
  }
}

bool FileQueues::has_jobs(uint64_t file) {
  const Lock lock(mutex_);
  return jobs_.contains(file);
}

// There are as many lanes as threads.
void FileQueues::run_next(uint64_t file) {
  Lock lock(mutex_);
  const auto index = static_cast<int>(std::ranges::find(is_taken_, false) - is_taken_.begin());
  is_taken_[index] = true;
  Job job = std::exchange(jobs_.at(file).front(), nullptr);
  lock.unlock();
  std::exchange(job, nullptr)(first_lane_ + index);

  const Lock again(mutex_);
  is_taken_[index] = false;
  jobs_.at(file).pop_front();
  if (jobs_.at(file).empty()) {
    jobs_.erase(file);
  } else {
    threads_.submit_now([this, file] { run_next(file); });
  }
}

void FileQueues::wait() {
  std::vector<std::future<void>> ends;
  Lock lock(mutex_);
  for (const auto& [file, queue] : jobs_) {
    const auto reached = std::make_shared<std::promise<void>>();
    ends.push_back(reached->get_future());
    add_locked(file, [reached](Relay::Lane) { reached->set_value(); });
  }
  lock.unlock();
  for (const std::future<void>& end : ends) {
    end.wait();
  }
}

}  // namespace dedupfs::fs::fuse
