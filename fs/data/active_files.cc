#include "fs/data/active_files.h"

namespace dedupfs::fs {
namespace {

constexpr uint64_t kBufferLimitBytes = 32 * kMiB;
constexpr std::chrono::milliseconds kClosedDelay(5);

// With more waiting, the one thread that stores them is behind, and whoever closes one helps.
constexpr size_t kMostClosed = 512;

}  // namespace

ActiveFiles::ActiveFiles(Pipeline& pipeline)
    : pipeline_(pipeline), closed_timer_([this] { store_closed(); }, pipeline.volume.log()) {}

ActiveFiles::~ActiveFiles() {
  stop();
  for (const auto& file : all()) {
    file->discard();
  }
  pipeline_.pool.wait_until_idle();
}

std::shared_ptr<ActiveFile> ActiveFiles::acquire(InodeId inode) {
  const Lock lock(mutex_);
  std::weak_ptr<ActiveFile>& slot = files_[inode];
  std::shared_ptr<ActiveFile> file = slot.lock();
  if (!file) {
    file.reset(new ActiveFile(pipeline_, inode), [this, inode](const ActiveFile* unused) {
      delete unused;
      forget(inode);
    });
    slot = file;
  }
  return file;
}

std::shared_ptr<ActiveFile> ActiveFiles::find(InodeId inode) {
  const Lock lock(mutex_);
  const auto found = files_.find(inode);
  return found == files_.end() ? nullptr : found->second.lock();
}

void ActiveFiles::remove_writer(const std::shared_ptr<ActiveFile>& file) {
  if (!file->remove_writer()) {
    return;
  }
  if (const Lock lock(mutex_); closed_count_ < kMostClosed) {
    ++closed_count_;
    closed_.push_back(file);
    closed_timer_.schedule(kClosedDelay);
    return;
  }
  file->store_if_finished();
}

void ActiveFiles::store_closed() {
  const Lock one_at_a_time(storing_closed_);
  Lock lock(mutex_);
  const std::vector<std::weak_ptr<ActiveFile>> closed = std::exchange(closed_, {});
  lock.unlock();
  for (const auto& slot : closed) {
    if (const auto file = slot.lock()) {
      file->store_if_finished();
    }
    --closed_count_;
  }
}

Attributes ActiveFiles::attributes_of(Generation view, Inode inode) {
  Attributes attributes{Node{inode.id, view}, std::move(inode)};
  if (view == kLive && attributes.inode.is_regular()) {
    if (const auto file = find(attributes.node.inode)) {
      file->complete(attributes);
    }
    // A program that saw it empty, all holes or unchanged would make no read that could fail.
    if (const auto size_bytes = pipeline_.lost_content().size_if_lost(attributes.node.inode)) {
      Inode& shown = attributes.inode;
      shown.mapped_bytes = shown.size_bytes = std::max(shown.size_bytes, *size_bytes);
      shown.mtime = shown.ctime = Timestamp::now();
    }
  }
  return attributes;
}

void ActiveFiles::store(InodeId inode) {
  if (const auto file = find(inode)) {
    file->start_storing();
    file->wait_until_stored();
  }
}

void ActiveFiles::store_all() {
  const auto files = all();
  for (const auto& file : files) {
    file->start_storing();
  }
  for (const auto& file : files) {
    file->wait_until_stored();
  }
}

void ActiveFiles::finish_all() {
  for (const auto& file : all()) {
    file->spill(Tail::kFinish);
  }
}

void ActiveFiles::limit_memory() {
  const uint64_t limit = std::max<uint64_t>(kBufferLimitBytes,  //
                                            4 * uint64_t{pipeline_.chunker.params().max_len});
  if (pipeline_.buffer_bytes <= limit) {
    return;
  }
  const auto files = all();
  for (const Tail tail : {Tail::kKeep, Tail::kFinish}) {
    for (auto file = files.begin(); file != files.end() && pipeline_.buffer_bytes > limit / 2;
         ++file) {
      (*file)->spill(tail);
    }
  }
}

std::vector<std::shared_ptr<ActiveFile>> ActiveFiles::all() {
  std::vector<std::shared_ptr<ActiveFile>> files;
  const Lock lock(mutex_);
  files.reserve(files_.size());
  for (const auto& [inode, slot] : files_) {
    if (auto file = slot.lock()) {
      files.push_back(std::move(file));
    }
  }
  return files;
}

void ActiveFiles::forget(InodeId inode) {
  const Lock lock(mutex_);
  const auto found = files_.find(inode);
  if (found != files_.end() && found->second.expired()) {
    files_.erase(found);
  }
}

}  // namespace dedupfs::fs
