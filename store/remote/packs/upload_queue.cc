#include "store/remote/packs/upload_queue.h"

#include <fmt/core.h>

#include <algorithm>
#include <random>

#include "store/objects/bucket.h"
#include "store/packs/open_pack.h"

namespace dedupfs::store {
namespace {

using namespace std::chrono_literals;

constexpr size_t kUploadThreads = 3;
constexpr auto kPauseAfterFailure = 4s;

// A server that hangs takes minutes to count as failed, and writers do not wait that long.
constexpr auto kLongestWaitForRoom = 20s;

}  // namespace

UploadQueue::Hold::Hold(UploadQueue& queue) : queue_(queue) {
  const Lock lock(queue_.mutex_);
  ++queue_.holds_;
}

UploadQueue::Hold::~Hold() {
  const Lock lock(queue_.mutex_);
  --queue_.holds_;
  queue_.remove_dropped();
}

UploadQueue::UploadQueue(PackDirectory& files, PieceCache& cache, uint64_t local_bytes, Log log)
    : files_(files), cache_(cache), local_bytes_(local_bytes), log_(std::move(log)) {
  files_.list([this](const PackKey& key, uint64_t size_bytes)
                  REQUIRES(mutex_) { enter(key.name, size_bytes); });
  backlog_bytes_ = waiting_bytes_;
}

void UploadQueue::start(Upload upload) {
  const Lock lock(mutex_);
  upload_ = std::move(upload);
  is_running_ = true;
  cache_.leave_room(waiting_bytes_);
  while (threads_.size() < kUploadThreads) {
    threads_.emplace_back([this] { work(); });
  }
}

void UploadQueue::stop() {
  Lock lock(mutex_);
  is_running_ = false;
  changed_.notify_all();
  std::vector<std::thread> threads = std::move(threads_);
  lock.unlock();
  for (std::thread& thread : threads) {
    thread.join();
  }
}

// Even if this fails, the file may have moved, and must not be left out of the queue.
void UploadQueue::add(const Digest& name, const Path& file) {
  const uint64_t size_bytes = file_size(file);
  const auto enter_if_moved = [&] {
    const Lock lock(mutex_);
    if (std::error_code unknown; !exists(file, unknown) && find(name) == waiting_.end()) {
      enter(name, size_bytes);
      cache_.leave_room(waiting_bytes_);
    }
  };
  try {
    files_.put(name, file);
  } catch (...) {
    enter_if_moved();
    throw;
  }
  enter_if_moved();
}

void UploadQueue::drop(const Digest& name) {
  const Lock lock(mutex_);
  if (const auto pack = find(name); pack != waiting_.end()) {
    pack->is_dropped = true;
    remove_dropped();
  }
}

bool UploadQueue::holds(const Digest& name) {
  std::error_code unknown;
  return exists(Path(files_.path_of(name)), unknown);
}

bool UploadQueue::has_left_for_good(const Digest& name) {
  if (holds(name)) {
    return false;
  }
  files_.remove({name});
  return true;
}

std::string UploadQueue::failure() {
  const Lock lock(mutex_);
  return failure_ && !waiting_.empty() ? failure_->what() : "";
}

uint64_t UploadQueue::bytes_until(uint64_t last_ticket) const {
  uint64_t bytes = 0;
  for (const Waiting& pack : waiting_) {
    bytes += pack.ticket <= last_ticket ? pack.size_bytes : 0;
  }
  return bytes;
}

void UploadQueue::drain(Progress& progress) {
  const Lock lock(mutex_);
  const uint64_t last_ticket = tickets_;
  const uint64_t attempts_before = attempts_;
  next_try_ = {};
  changed_.notify_all();
  uint64_t left = bytes_until(last_ticket);
  {
    const Unlock reporting(mutex_);
    progress.expect(left);
  }
  while (!waiting_.empty() && waiting_.front().ticket <= last_ticket) {
    if (!is_running_ || (failure_ && failed_attempt_ > attempts_before)) {
      if (failure_ && is_over_quota_) {
        throw OverQuota(failure_->what());
      }
      throw failure_.value_or(Error(ECANCELED, "uploading has stopped"));
    }
    mutex_.wait(changed_, Clock::now() + 100ms);
    const uint64_t left_before = std::exchange(left, bytes_until(last_ticket));
    const Unlock reporting(mutex_);
    progress.advance(left_before - left);
  }
}

void UploadQueue::wait_for_room() {
  if (waiting_bytes_ > local_bytes_) {
    const uint64_t rate = bytes_per_second_;
    const auto patience =
        kLongestWaitForRoom +
        std::chrono::seconds(rate == 0 ? 0 : kUploadThreads * kMaxPackBytes / rate);
    Lock lock(mutex_);
    while (is_moving() && waiting_bytes_ > std::max(local_bytes_, backlog_bytes_) &&
           Clock::now() < moved_at_ + patience) {
      mutex_.wait(changed_, moved_at_ + patience);
    }
  }
}

PackStorage::Departure UploadQueue::wait_for_upload() {
  using enum PackStorage::Departure;
  Lock lock(mutex_);
  const uint64_t uploads_before = uploads_;
  while (is_moving() && uploads_ == uploads_before) {
    mutex_.wait(changed_);
  }
  return uploads_ > uploads_before ? kOneLeft : waiting_.empty() ? kNoneWaits : kNoneCan;
}

UploadQueue::Position UploadQueue::find(const Digest& name) {
  return std::find_if(waiting_.begin(), waiting_.end(),
                      [&](const Waiting& pack) { return pack.name == name; });
}

void UploadQueue::enter(const Digest& name, uint64_t size_bytes) {
  if (waiting_.empty()) {
    moved_at_ = Clock::now();
  }
  waiting_.push_back({name, size_bytes, ++tickets_});
  waiting_bytes_ += size_bytes;
  changed_.notify_all();
}

void UploadQueue::leave(Position pack) {
  waiting_bytes_ -= pack->size_bytes;
  waiting_.erase(pack);
  files_.close_files();
  cache_.leave_room(waiting_bytes_);
  changed_.notify_all();
}

// One that cannot be removed stays in the queue.
void UploadQueue::remove_dropped() {
  for (auto next = waiting_.begin(); next != waiting_.end() && holds_ == 0;) {
    const auto pack = next++;
    try {
      if (pack->is_dropped && !pack->is_uploading) {
        files_.remove({pack->name});
        leave(pack);
      }
    } catch (const Error& error) {
      log_(error.what());
    }
  }
}

void UploadQueue::work() {
  Lock lock(mutex_);
  while (is_running_) {
    const auto pack = std::find_if(waiting_.begin(), waiting_.end(),
                                   [](const Waiting& each) { return !each.is_uploading; });
    if (pack == waiting_.end() || Clock::now() < next_try_) {
      mutex_.wait(changed_, pack == waiting_.end() ? Clock::time_point::max() : next_try_);
    } else {
      try_upload(pack);
    }
  }
}

void UploadQueue::try_upload(Position pack) {
  const uint64_t attempt = ++attempts_;
  const Path file = files_.path_of(pack->name);
  pack->is_uploading = true;
  try {
    {
      const Unlock uploading(mutex_);
      upload_(pack->name, file);
    }
    cache_.adopt({pack->name, 0, pack->is_dropped ? 0 : pack->size_bytes}, file);
  } catch (const std::exception& error) {
    pack->is_uploading = false;
    note_failure(attempt, error);
    remove_dropped();
    return;
  }
  if (std::exchange(failure_, std::nullopt)) {
    log_("uploading goes on");
    backlog_bytes_ = waiting_bytes_;
    next_try_ = {};
  }
  moved_at_ = Clock::now();
  // Writers get half of the line until the backlog is gone.
  backlog_bytes_ -= std::min(backlog_bytes_, pack->size_bytes / 2);
  ++uploads_;
  leave(pack);
}

void UploadQueue::note_failure(uint64_t attempt, const std::exception& error) {
  if (!failure_ && is_running_) {
    log_(fmt::format("uploading is held up: {}", error.what()));
  }
  failure_ = Error::from(error);
  is_over_quota_ = dynamic_cast<const OverQuota*>(&error) != nullptr;
  failed_attempt_ = std::max(failed_attempt_, attempt);
  std::random_device random;
  const auto jitter = std::chrono::milliseconds(random() % 2000);
  next_try_ = Clock::now() + kPauseAfterFailure + jitter;
  changed_.notify_all();
}

}  // namespace dedupfs::store
