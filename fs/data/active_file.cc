#include "fs/data/active_file.h"

namespace dedupfs::fs {
namespace {

// Storing this much costs less than waking a worker for it.
constexpr uint64_t kLargestStoredInPlace = 32 * kKiB;

}  // namespace

ActiveFile::ActiveFile(Pipeline& pipeline, InodeId inode)
    : pipeline_(pipeline),
      inode_(inode),
      queue_(pipeline, inode),
      mutex_({Rank::kFile, number(inode)}),
      runs_(pipeline.chunker),
      room_(pipeline.volume.catalog().owe({})) {}

bool ActiveFile::remove_writer() {
  const Lock held(mutex_);
  --writers_;
  if (is_small()) {
    return is_finished();
  }
  if (is_finished()) {
    submit_all(Tail::kFinish);
  }
  return false;
}

void ActiveFile::store_if_finished() {
  if (!has_runs_) {
    return;
  }
  const Lock held(mutex_);
  if (is_finished()) {
    submit_all(Tail::kFinish);
  }
}

// A file that was opened to be appended to will likely be opened again. Leaving its tail to the
// timed commit saves storing that anew for each line of a log.
bool ActiveFile::is_finished() const {
  return writers_ == 0 && !(has_resumed_ && runs_.changed_bytes() > 0);
}

bool ActiveFile::is_small() const {
  return runs_.count() == 1 && runs_.changed_bytes() <= kLargestStoredInPlace;
}

void ActiveFile::write(store::Room& room, uint64_t offset, ByteView bytes) {
  const Lock held(mutex_);
  queue_.throw_if_failed();
  uint64_t size_bytes = 0;
  {
    const store::Transaction transaction = pipeline_.volume.catalog().write(room);
    Inode inode = transaction->inodes.get(inode_);
    inode.mtime = inode.ctime = Timestamp::now();
    transaction->inodes.update(inode);
    size_bytes = std::max(inode.size_bytes, written_end_.load());
  }

  const std::optional<uint64_t> last_run = runs_.touching(size_bytes, size_bytes);
  if (offset > size_bytes && last_run) {
    // Stored later, it would be a hole for a while in a file that is already longer.
    submit(*last_run, Tail::kFinish);
  } else if (offset == size_bytes && size_bytes > 0 && !last_run) {
    resume_tail(size_bytes);
  }

  const uint64_t changed_before = runs_.changed_bytes();
  const std::optional<uint64_t> ripe = runs_.write(offset, bytes);
  queue_.expect(runs_.changed_bytes() - changed_before);
  last_write_end_ = offset + bytes.size();
  written_end_ = std::max(size_bytes, last_write_end_);
  if (ripe) {
    submit(*ripe, Tail::kKeep);
  }
  account();
  room.spend(pipeline_.debt_of(bytes.size()));
}

void ActiveFile::resume_tail(uint64_t size_bytes) {
  queue_.drain();
  const uint64_t cut = pipeline_.volume.catalog().read()->inodes.get(inode_).last_cut;
  if (cut >= size_bytes || size_bytes - cut >= pipeline_.chunker.params().max_len ||
      runs_.touching(cut, size_bytes)) {
    return;
  }
  // The tail will be stored again. With no room for that, the appended bytes start a new chunk.
  const std::optional<store::Room> room =
      pipeline_.volume.try_room(pipeline_.debt_of(size_bytes - cut));
  try {
    // Writing never waits for a download.
    const auto tail = read_stored(pipeline_, Node{inode_}, cut, size_bytes, store::Reach::kLocal);
    if (room && tail) {
      runs_.resume(cut, tail->joined());
      has_resumed_ = true;
      account();
    }
  } catch (const Damage&) {
    return;  // A damaged tail stays damaged, and need not stop the file from growing.
  }
}

std::optional<ReadResult> ActiveFile::read(uint64_t offset, uint64_t length, store::Reach reach,
                                           Attributes& attributes) {
  const SharedLock held(mutex_);
  queue_.drain();
  std::optional<ReadResult> result = read_locked(offset, length, reach, attributes);
  pipeline_.lost_content().require_whole(inode_);  // It may have been lost during the read.
  return result;
}

std::optional<ReadResult> ActiveFile::read_locked(uint64_t offset, uint64_t length,
                                                  store::Reach reach, Attributes& attributes) {
  attributes = {Node{inode_}, pipeline_.volume.catalog().read()->inodes.get(inode_)};
  complete(attributes);
  const uint64_t end = std::min(offset + length, attributes.inode.size_bytes);
  if (offset >= end) {
    return ReadResult();
  }
  if (!runs_.touching(offset, end)) {
    return read_stored(pipeline_, attributes.node, offset, end, reach);
  }
  Bytes bytes(end - offset);
  for (const auto& [gap_begin, gap_end] : runs_.overlay(offset, bytes)) {
    const auto gap = read_stored(pipeline_, attributes.node, gap_begin, gap_end, reach);
    if (!gap) {
      return std::nullopt;
    }
    std::ranges::copy(gap->joined(), bytes.begin() + (gap_begin - offset));
  }
  return ReadResult(std::move(bytes));
}

// Wherever `has_runs_` is asked, a long truncate, which leaves no runs, must not hold up the other
// files.
void ActiveFile::start_storing() {
  if (!has_runs_) {
    return;
  }
  pipeline_.volume.catalog().throw_if_failed();  // Where they are, they can still be read.
  const Lock held(mutex_);
  const auto growing = runs_.touching(last_write_end_, last_write_end_);
  const std::optional<store::Room> room =
      writers_ > 0 && growing ? room_to_keep_tail() : std::nullopt;
  for (const uint64_t start : runs_.starts()) {
    submit(start, room && start == growing ? Tail::kSync : Tail::kFinish);
  }
  account();
}

// A tail that stays will be stored again. With no room for that, it has to end where it is.
std::optional<store::Room> ActiveFile::room_to_keep_tail() {
  const uint64_t bytes =
      std::min<uint64_t>(runs_.changed_bytes(), pipeline_.chunker.params().max_len);
  try {
    return bytes == 0 ? room_.another({}) : pipeline_.volume.try_room(pipeline_.debt_of(bytes, 1));
  } catch (const Error&) {
    pipeline_.volume.catalog().throw_if_failed();  // A sync fails with EIO, not EROFS.
    throw;
  }
}

void ActiveFile::spill(Tail tail) {
  if (!has_runs_) {
    return;
  }
  const Lock held(mutex_);
  submit_all(tail);
}

void ActiveFile::store_all() {
  submit_all(Tail::kFinish);
  queue_.drain();
  written_end_ = 0;
}

void ActiveFile::discard() {
  const Lock held(mutex_);
  queue_.expect(-runs_.changed_bytes());
  runs_.clear();
  account();
}

void ActiveFile::complete(Attributes& attributes) const {
  Inode& inode = attributes.inode;
  const uint64_t unstored_bytes = queue_.expected_bytes();
  inode.size_bytes = std::max(inode.size_bytes, written_end_.load());
  inode.mapped_bytes = std::min(inode.size_bytes, inode.mapped_bytes + unstored_bytes);
  attributes.is_provisional = unstored_bytes > 0;
}

void ActiveFile::submit(uint64_t start, Tail tail) {
  const bool in_place = is_small();
  Parcel parcel = runs_.take(start, tail);
  store::Room room = room_.another(pipeline_.debt_of(parcel.bytes.size(), 1));
  room_.set(pipeline_.debt_of(runs_.data_bytes(), runs_.count()));
  if (in_place) {
    queue_.store_now(std::move(parcel), std::move(room));
  } else {
    queue_.submit(std::move(parcel), std::move(room), shared_from_this());
  }
}

void ActiveFile::submit_all(Tail tail) {
  for (const uint64_t start : runs_.starts()) {
    submit(start, tail);
  }
  account();
}

void ActiveFile::account() {
  has_runs_ = !runs_.empty();
  pipeline_.buffer_bytes +=
      runs_.buffer_bytes() - std::exchange(counted_buffer_bytes_, runs_.buffer_bytes());
  room_.set(pipeline_.debt_of(runs_.data_bytes(), runs_.count()));
  self_ = runs_.empty() ? nullptr : shared_from_this();
}

}  // namespace dedupfs::fs
