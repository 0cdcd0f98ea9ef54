#include "fs/fuse/notifier.h"

#include <future>

namespace dedupfs::fs::fuse {

void Notifier::start(fuse_session* session) {
  const std::lock_guard lock(mutex_);
  session_ = session;
  for_pages_ = std::make_unique<store::WorkerPool>(1);
  for_names_ = std::make_unique<store::WorkerPool>(1);
}

void Notifier::stop() {
  for (Thread* thread : {&for_names_, &for_pages_}) {
    std::unique_lock lock(mutex_);
    const Thread finishing = std::move(*thread);
    lock.unlock();
  }
}

void Notifier::drop_pages(Node node, uint64_t offset, uint64_t length, const Done& done) {
  post(
      for_pages_,
      [=, this] {
        fuse_lowlevel_notify_inval_inode(session_, node.serial(), static_cast<off_t>(offset),
                                         static_cast<off_t>(length));
      },
      done);
}

// This one never waits, so it is sent at once, ahead of the reply to the request that caused it.
void Notifier::drop_attributes(Node node) {
  fuse_lowlevel_notify_inval_inode(session_, node.serial(), -1, 0);
}

void Notifier::drop_name(Node directory, std::string_view name) {
  post_and_wait(for_names_, [this, directory, copy = std::string(name)] {
    fuse_lowlevel_notify_inval_entry(session_, directory.serial(), copy.c_str(), copy.size());
    fuse_lowlevel_notify_inval_inode(session_, directory.serial(), 0, 0);
  });
}

void Notifier::wait_for_pages() {
  post_and_wait(for_pages_, [] {});
}

void Notifier::post_and_wait(const Thread& thread, const std::function<void()>& notify) {
  const auto reached = std::make_shared<std::promise<void>>();
  std::future<void> done = reached->get_future();
  post(thread, notify, [reached] { reached->set_value(); });
  done.wait();
}

void Notifier::post(const Thread& thread, const std::function<void()>& notify, const Done& done) {
  std::unique_lock lock(mutex_);
  if (thread) {
    thread->submit_now([notify, done] {
      notify();
      if (done) {
        done();
      }
    });
  } else if (done) {
    lock.unlock();
    done();
  }
}

}  // namespace dedupfs::fs::fuse
