#include "fs/fuse/cached_pages.h"

#include "fs/fuse/request_loop.h"
#include "fs/tree/attributes.h"

namespace dedupfs::fs::fuse {
namespace {

constexpr std::chrono::milliseconds kPatienceAfterRefusal(250);

}  // namespace

CachedPages::CachedPages(Core& core, Notifier& notifier, Node node)
    : core_(core), notifier_(notifier), node_(node), may_exist_(core.lifetimes().has_pages(node)) {}

void CachedPages::note_read() {
  note_existing();
  const Lock lock(mutex_);
  while (copies_running_ > 0 && may_be_mapped()) {
    mutex_.wait(copy_ended_);
  }
}

void CachedPages::copy_into(const std::function<void(bool may_be_mapped)>& copy) {
  {
    const Lock lock(mutex_);
    ++copies_running_;
  }
  try {
    ++last_copy_;
    const bool is_mappable = may_be_mapped();
    refuse_if(is_mappable && may_exist_, EOPNOTSUPP);
    copy(is_mappable);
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

// Refused bytes must be kept out for as long as a page has them. The drop cannot be waited for to
// its end: a write(2) keeps its last page locked if it fills only a part, and that was not cached.
void CachedPages::write_through(OpenFile& file, uint64_t offset, ByteView bytes) {
  note_existing();
  Lock writing(writing_);
  try {
    file.write(offset, bytes);
  } catch (const std::exception& error) {
    const auto patch =
        patches_.insert(patches_.end(), {offset, bytes.size(), {}, Error::from(error)});
    writing.unlock();
    finish_after_drop(patch, [] {});
    const RequestLoop::Aside aside;
    end_of_drops().wait_for(kPatienceAfterRefusal);
    throw;
  }
}

void CachedPages::write_past(OpenFile& file, uint64_t offset, ByteView bytes, Sync sync,
                             const Notifier::Done& done) {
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
      finish_after_drop(*patch, [] {});
    }
    // The call may go on through the cache, so no drop may outlast this.
    if (notifier_.is_dropping(node_)) {
      const RequestLoop::Aside aside;
      end_of_drops().wait();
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
                         {
                           const Lock writing(self->writing_);
                           self->patches_.erase(patch);
                         }
                         done();
                       });
}

std::future<void> CachedPages::end_of_drops() {
  const auto dropped = std::make_shared<std::promise<void>>();
  std::future<void> future = dropped->get_future();
  notifier_.after_drops(node_, [dropped] { dropped->set_value(); });
  return future;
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

}  // namespace dedupfs::fs::fuse
