#include "fs/data/write_queue.h"

#include <fmt/core.h>

namespace dedupfs::fs {

void WriteQueue::submit(Batch batch, std::shared_ptr<const void> owner) {
  if (!batch.pieces.empty()) {
    const uint64_t held_bytes = batch.bytes.capacity();
    Job& job = enqueue(std::move(batch));
    pipeline_.pool.submit(held_bytes, [this, &job, owner = std::move(owner)] { process(job); });
  }
}

void WriteQueue::store_now(Batch batch) {
  if (!batch.pieces.empty()) {
    process(enqueue(std::move(batch)));
  }
}

WriteQueue::Job& WriteQueue::enqueue(Batch batch) {
  Gauge::Share data_bytes(pipeline_.backlog.data_bytes, batch.bytes.size());
  Gauge::Share pieces(pipeline_.backlog.pieces, 1);
  const std::lock_guard lock(mutex_);
  return jobs_.emplace_back(Job{std::move(batch), std::move(data_bytes), std::move(pieces)});
}

void WriteQueue::drain() {
  std::unique_lock lock(mutex_);
  const uint64_t goal = jobs_done_ + jobs_.size();
  progressed_.wait(lock, [&] { return jobs_done_ >= goal; });
  throw_if_failed();
}

void WriteQueue::throw_if_failed() {
  if (failed_) {
    throw Error(EIO, fmt::format("data written to inode {} could not be stored", number(inode_)));
  }
}

void WriteQueue::process(Job& job) noexcept {
  try {
    store_chunks(job);
  } catch (const std::exception& error) {
    fail(error);
  }
  const std::lock_guard lock(mutex_);
  job.is_stored = true;
  for (; !jobs_.empty() && jobs_.front().is_stored; jobs_.pop_front()) {
    try {
      throw_if_failed();
      enter_extents(jobs_.front());
    } catch (const std::exception& error) {
      fail(error);
    }
    ++jobs_done_;
  }
  progressed_.notify_all();
}

void WriteQueue::store_chunks(Job& job) {
  // Freed here, since the job may have to wait for one ahead of it.
  const Bytes bytes = std::move(job.batch.bytes);
  for (const Batch::Piece& piece : job.batch.pieces) {
    job.chunks.push_back(pipeline_.store_piece(ByteView(bytes).subspan(piece.begin, piece.length)));
  }
}

void WriteQueue::enter_extents(const Job& job) {
  const Batch& batch = job.batch;
  const store::Transaction transaction = pipeline_.volume.catalog().write();
  store::Inode inode = transaction->inodes.get(inode_);
  for (size_t i = 0; i < batch.pieces.size(); ++i) {
    const store::Extent extent{.offset = batch.offset + batch.pieces[i].begin,
                               .length = batch.pieces[i].length,
                               .chunk = job.chunks[i].chunk()};
    if (extent.offset < inode.size_bytes) {
      transaction->extents.punch(inode, extent.offset, extent.end());
    }
    if (extent.chunk != kNoChunk) {
      transaction->extents.insert(inode, extent);
    }
    if (extent.end() >= inode.size_bytes) {
      inode.size_bytes = extent.end();
      inode.last_cut = batch.last_cut;
    } else if (extent.end() > batch.last_cut) {
      transaction->fragments.mark(inode_, extent.offset);
    }
  }
  transaction->inodes.update(inode);
  expected_bytes_ -= batch.changed_bytes;
}

// The writer was told that these bytes were taken, so the whole volume has to own up.
void WriteQueue::fail(const std::exception& error) {
  pipeline_.volume.catalog().fail(error.what());
  failed_ = true;
}

}  // namespace dedupfs::fs
