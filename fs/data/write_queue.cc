#include "fs/data/write_queue.h"

#include <fmt/core.h>
#include <cassert>

namespace dedupfs::fs {

void WriteQueue::submit(Parcel parcel, store::Room room, std::shared_ptr<const void> owner) {
  if (!parcel.pieces.empty()) {
    const uint64_t held_bytes = parcel.bytes.capacity();
    Job& job = enqueue(std::move(parcel), std::move(room));
    pipeline_.pool.submit(held_bytes, [this, &job, owner = std::move(owner)] { process(job); });
  }
}

void WriteQueue::store_now(Parcel parcel, store::Room room) {
  if (!parcel.pieces.empty()) {
    process(enqueue(std::move(parcel), std::move(room)));
  }
}

WriteQueue::Job& WriteQueue::enqueue(Parcel parcel, store::Room room) {
  const Lock lock(mutex_);
  return jobs_.emplace_back(Job{std::move(parcel), std::move(room)});
}

void WriteQueue::drain() {
  Lock lock(mutex_);
  const uint64_t goal = jobs_done_ + jobs_.size();
  while (jobs_done_ < goal) {
    mutex_.wait(progressed_);
  }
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
    fail(job, error);
  }
  const Lock lock(mutex_);
  job.is_stored = true;
  for (; !jobs_.empty() && jobs_.front().is_stored; jobs_.pop_front()) {
    try {
      throw_if_failed();
      enter_extents(jobs_.front());
    } catch (const std::exception& error) {
      fail(jobs_.front(), error);
    }
    ++jobs_done_;
  }
  progressed_.notify_all();
}

void WriteQueue::store_chunks(Job& job) {
  // Freed here, since the job may have to wait for one ahead of it.
  const Bytes bytes = std::move(job.parcel.bytes);
  for (const Parcel::Piece& piece : job.parcel.pieces) {
    job.chunks.push_back(
        pipeline_.store_piece(job.room, ByteView(bytes).subspan(piece.begin, piece.length)));
  }
}

void WriteQueue::enter_extents(Job& job) {
  const Parcel& parcel = job.parcel;
  assert(job.chunks.size() == parcel.pieces.size());
  const store::Transaction transaction = pipeline_.volume.catalog().write(job.room);
  store::Inode inode = transaction->inodes.get(inode_);
  for (size_t i = 0; i < parcel.pieces.size(); ++i) {
    const store::Extent extent{.offset = parcel.offset + parcel.pieces[i].begin,
                               .length = parcel.pieces[i].length,
                               .chunk = job.chunks[i].chunk()};
    if (extent.offset < inode.size_bytes) {
      transaction->extents.punch(inode, extent.offset, extent.end());
    }
    if (extent.chunk != kNoChunk) {
      transaction->extents.insert(inode, extent);
    }
    if (extent.end() >= inode.size_bytes) {
      inode.size_bytes = extent.end();
      inode.last_cut = parcel.last_cut;
    } else if (extent.end() > parcel.last_cut) {
      transaction->fragments.mark(inode_, extent.offset);
    }
  }
  transaction->inodes.update(inode);
  pipeline_.lost_content().note_change(inode_, inode.size_bytes);
  expected_bytes_ -= parcel.changed_bytes;
}

// The writer was told that these bytes were taken, so the whole volume has to own up.
void WriteQueue::fail(const Job& job, const std::exception& error) {
  const Parcel::Piece& last = job.parcel.pieces.back();
  pipeline_.lost_content().note_loss(inode_, job.parcel.offset + last.begin + last.length);
  pipeline_.volume.catalog().fail(error.what());
  failed_ = true;
}

}  // namespace dedupfs::fs
