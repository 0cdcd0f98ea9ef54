#include "fs/fuse/notifier.h"

#include <future>

namespace dedupfs::fs::fuse {

void Notifier::start(fuse_session* session) {
  const std::lock_guard lock(mutex_);
  session_ = session;
  thread_ = std::make_unique<store::WorkerPool>(1);
}

void Notifier::stop() {
  std::unique_lock lock(mutex_);
  const std::unique_ptr<store::WorkerPool> finishing = std::move(thread_);
  lock.unlock();
}

void Notifier::drop_pages(Node node, uint64_t offset, uint64_t length, const Done& done) {
  post(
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
  post(
      [this, directory, copy = std::string(name)] {
        fuse_lowlevel_notify_inval_entry(session_, directory.serial(), copy.c_str(), copy.size());
        fuse_lowlevel_notify_inval_inode(session_, directory.serial(), 0, 0);
      },
      nullptr);
}

void Notifier::wait() {
  const auto reached = std::make_shared<std::promise<void>>();
  post([] {}, [reached] { reached->set_value(); });
  reached->get_future().wait();
}

void Notifier::post(const std::function<void()>& notify, const Done& done) {
  std::unique_lock lock(mutex_);
  if (thread_) {
    thread_->submit_now([notify, done] {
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
