#include "fs/fuse/cached_pages.h"

#include "fs/fuse/scheduling.h"
#include "fs/tree/attributes.h"

namespace dedupfs::fs::fuse {
namespace {

constexpr size_t kMostRangesNoted = 256;

using Clock = std::chrono::steady_clock;

constexpr std::chrono::milliseconds kTimeBetweenLooksAtDrop(5);
constexpr std::chrono::milliseconds kShortestBlockage(250);
constexpr std::chrono::seconds kLongestDrop(120);

}  // namespace

CachedPages::CachedPages(Core& core, Notifier& notifier, Node node)
    : core_(core), notifier_(notifier), node_(node), may_exist_(core.lifetimes().has_pages(node)) {}

CachedPages::Range CachedPages::spanning(Range a, Range b) {
  return {std::min(a.first, b.first), std::max(a.second, b.second)};
}

void CachedPages::note_read(uint64_t offset, uint64_t length) {
  note_existing();
  const Lock lock(mutex_);
  while (copies_running_ > 0 && may_be_mapped_) {
    mutex_.wait(copy_ended_);
  }
  Range noted(std::max(offset, dropped_.first), std::min(offset + length, dropped_.second));
  if (noted.first >= noted.second) {
    return;
  }
  if (read_again_.size() >= kMostRangesNoted) {
    for (const Read& read : std::exchange(read_again_, {})) {
      noted = spanning(noted, read.range);
    }
  }
  read_again_.push_back({noted, drops_begun_});
}

void CachedPages::copy_into(const std::function<void(bool may_be_mapped)>& copy) {
  {
    const Lock lock(mutex_);
    ++copies_running_;
  }
  try {
    ++last_copy_;
    const bool may_be_mapped = may_be_mapped_;
    refuse_if(may_be_mapped && may_exist_, EOPNOTSUPP);
    copy(may_be_mapped);
  } catch (...) {
    end_copy();
    throw;
  }
  end_copy();
}

void CachedPages::end_copy() {
  const Lock lock(mutex_);
  --copies_running_;
  copy_ended_.notify_all();
}

void CachedPages::write_through(OpenFile& file, uint64_t offset, ByteView bytes) {
  note_existing();
  Lock writing(writing_);
  std::exception_ptr failure;
  std::optional<Error> cause;  // a copy, since other threads will read it
  try {
    file.write(offset, bytes);
  } catch (const std::exception& error) {
    failure = std::current_exception();
    cause = Error::from(error);
  }
  const Range written(offset, offset + bytes.size());
  if (const auto [begin, end] = failure ? written : part_read_again(written); begin < end) {
    const ByteView part = bytes.subspan(begin - offset, end - begin);
    const auto patch = patches_.insert(
        patches_.end(),
        {begin, part.size(), {part.begin(), part.end()}, std::exchange(cause, std::nullopt)});
    writing.unlock();
    failure ? drop_refused(patch) : drop_stale(patch, written);
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
  forget_reads();
}

bool CachedPages::has_drops_running() {
  const Lock lock(mutex_);
  return !drops_running_.empty();
}

void CachedPages::forget_reads() {
  const Lock lock(mutex_);
  dropped_ = kNoRange;
  for (const auto& [number, range] : drops_running_) {
    dropped_ = spanning(dropped_, range);
  }
  read_again_.clear();
}

void CachedPages::write_past(OpenFile& file, uint64_t offset, ByteView bytes, Sync sync,
                             const Notifier::Done& done) {
  forget_reads();
  std::optional<Patches::iterator> patch;
  try {
    Lock writing(writing_);
    // What a mapping has stored past the end of the file must not become part of it.
    if (const uint64_t end = may_be_dirty() ? size_of_regular(core_, node_) : offset;
        end < offset) {
      notifier_.drop_pages(node_, end, 1);
    }
    file.write(offset, bytes);
    if (may_exist_) {
      patch = patches_.insert(patches_.end(), {offset, bytes.size(), {bytes.begin(), bytes.end()}});
    }
    writing.unlock();
    if (sync == Sync::kYes) {
      file.sync();
    }
  } catch (...) {
    if (patch) {
      remove_patch(*patch);
      drop(offset, bytes.size(), nullptr);
    }
    throw;
  }
  if (patch) {
    finish_after_drop(*patch, done);
  } else {
    done();
  }
}

void CachedPages::zero_past(uint64_t offset, uint64_t length, const std::function<void()>& change,
                            const Notifier::Done& done) {
  Lock writing(writing_);
  change();
  // A mapping that begins before the kernel has zeroed the pages would write their old bytes back.
  if (may_exist_) {
    const auto patch = patches_.insert(patches_.end(), {offset, length});
    writing.unlock();
    finish_after_drop(patch, done);
  } else {
    writing.unlock();
    done();
  }
}

void CachedPages::finish_after_drop(Patches::iterator patch, const Notifier::Done& done) {
  notifier_.drop_pages(node_, patch->offset, patch->length,
                       [self = shared_from_this(), patch, done] {
                         self->remove_patch(patch);
                         done();
                       });
}

void CachedPages::write_back(OpenFile& file, uint64_t offset, ByteView bytes) {
  try {
    write_patched(file, offset, bytes);
  } catch (...) {
    ++failed_write_backs_;
    if (!core_.is_writable()) {
      core_.lost_content().note_loss(node_.inode, offset + bytes.size());
    }
    throw;
  }
  // After any other change, the kernel itself ignores attributes that were on their way. But a
  // new mode must get through.
  if (!has_new_mode_) {
    notifier_.drop_attributes(node_);
  }
}

void CachedPages::write_patched(OpenFile& file, uint64_t offset, ByteView bytes) {
  const Lock writing(writing_);
  Bytes patched;
  for (const Patch& patch : patches_) {
    const uint64_t begin = std::max(offset, patch.offset);
    const uint64_t end = std::min(offset + bytes.size(), patch.offset + patch.length);
    if (begin < end) {
      if (patch.failure) {
        throw Error(patch.failure->code(), patch.failure->what());
      }
      if (patched.empty()) {
        append(patched, bytes);
      }
      if (patch.bytes.empty()) {
        std::fill_n(&patched[begin - offset], end - begin, 0);
      } else {
        std::copy_n(&patch.bytes[begin - patch.offset], end - begin, &patched[begin - offset]);
      }
    }
  }
  file.write(offset, patched.empty() ? bytes : patched);
}

void CachedPages::note_existing() {
  if (!may_exist_.exchange(true)) {
    core_.lifetimes().note_pages(node_);
  }
}

void CachedPages::drop(uint64_t offset, uint64_t length, const Notifier::Done& done,
                       Notifier::Order order) {
  const uint64_t page = kKernelPageBytes;
  const Range dropped(offset / page * page,
                      length == 0 ? UINT64_MAX : (offset + length + page - 1) / page * page);
  Lock lock(mutex_);
  const uint64_t number = ++drops_begun_;
  drops_running_[number] = dropped;
  dropped_ = spanning(dropped_, dropped);
  lock.unlock();
  notifier_.drop_pages(
      node_, offset, length,
      [self = shared_from_this(), dropped, number, done] {
        self->end_drop(dropped, number);
        if (done) {
          done();
        }
      },
      order);
}

// What was read before it began is gone again.
void CachedPages::end_drop(Range dropped, uint64_t number) {
  const Lock lock(mutex_);
  drops_running_.erase(number);
  std::erase_if(read_again_, [&](const Read& read) {
    return read.drops_begun < number && dropped.first <= read.range.first &&
           read.range.second <= dropped.second;
  });
}

std::future<void> CachedPages::start_drop(Range range, Notifier::Order order,
                                          const Notifier::Done& done) {
  const auto dropped = std::make_shared<std::promise<void>>();
  std::future<void> future = dropped->get_future();
  const auto end = [dropped, done] {
    if (done) {
      done();
    }
    dropped->set_value();
  };
  drop(range.first, range.second - range.first, end, order);
  return future;
}

// Refused bytes must be kept out for as long as a page has them.
void CachedPages::drop_refused(Patches::iterator patch) {
  start_drop({patch->offset, patch->offset + patch->length}, Notifier::Order::kInTurn,
             [this, patch] { remove_patch(patch); })
      .wait_for(kShortestBlockage);
}

// No stale page may outlast the write. But if a write(2) fills only a part of its last page, and
// that was not cached, it keeps it locked until the reply. So that one cannot simply be waited for.
// It is not stale either.
void CachedPages::drop_stale(Patches::iterator patch, Range written) {
  const uint64_t last_page = (written.second - 1) / kKernelPageBytes * kKernelPageBytes;
  const bool is_filled =
      written.first <= last_page && written.second == last_page + kKernelPageBytes;
  const uint64_t begin = patch->offset;
  const uint64_t end = begin + patch->length;
  const uint64_t split = is_filled ? end : std::clamp(last_page, begin, end);
  const RequestLoop::Aside aside;
  const bool is_gone =
      (begin == split ||
       start_drop({begin, split}, Notifier::Order::kForWrite).wait_for(kLongestDrop) ==
           std::future_status::ready) &&
      (split == end ||
       ends_or_waits_for_writer(start_drop({split, end}, Notifier::Order::kInTurn), aside));
  remove_patch(patch);
  refuse_if(!is_gone, EIO,
            "a write has failed, since the kernel did not drop its old pages in time");
}

// A drop waits for the writer if it stays blocked when nobody else can have a page of the file: no
// request that is being served or held back, and no thread that lacks a processor.
bool CachedPages::ends_or_waits_for_writer(const std::future<void>& drop,
                                           const RequestLoop::Aside& aside) {
  std::optional<uint64_t> blockage;
  Clock::time_point blocked_since;
  Clock::time_point alone_since;
  while (drop.wait_for(kTimeBetweenLooksAtDrop) != std::future_status::ready) {
    const Clock::time_point now = Clock::now();
    const bool is_quiet = aside.has_caught_up_since(blocked_since) && transfers_running_ == 0;
    const bool others_are_done = blockage && is_quiet && now > alone_since + kShortestBlockage &&
                                 have_all_run_since(alone_since);
    const auto last_blockage = std::exchange(blockage, notifier_.blockage_of_drop(node_));
    if (!blockage || blockage != last_blockage) {
      blocked_since = Clock::now();
      alone_since = now + kLongestDrop;
    } else if (others_are_done || now > blocked_since + kLongestDrop) {
      return others_are_done;
    } else if (is_quiet) {
      alone_since = std::min(alone_since, now);
    }
  }
  return true;
}

CachedPages::Range CachedPages::part_read_again(Range written) {
  const Lock lock(mutex_);
  Range part(written.second, written.first);
  for (const auto& [read, drops_begun] : read_again_) {
    if (read.first < written.second && written.first < read.second) {
      part = {std::min(part.first, std::max(read.first, written.first)),
              std::max(part.second, std::min(read.second, written.second))};
    }
  }
  return part;
}

void CachedPages::remove_patch(Patches::iterator patch) {
  const Lock writing(writing_);
  patches_.erase(patch);
}

}  // namespace dedupfs::fs::fuse
