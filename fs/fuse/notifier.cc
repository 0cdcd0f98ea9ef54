#include "fs/fuse/notifier.h"

#include <linux/fuse.h>

#include <future>

namespace dedupfs::fs::fuse {
namespace {

template <typename Struct>
Bytes bytes_of_struct(const Struct& value) {
  const auto* first = reinterpret_cast<const uint8_t*>(&value);
  return {first, first + sizeof value};
}

}  // namespace

void Notifier::start(fuse_session* session, Log log) {
  session_ = session;
  relay_.connect(fuse_session_fd(session), std::move(log));
}

void Notifier::stop() {
  wait_until_idle();
  has_stopped_ = true;
  wait_until_idle();
  relay_.stop();
}

void Notifier::wait_until_idle() {
  run_for_names([] {});
  for_locks_.wait();
  wait_for_pages();
}

void Notifier::drop_pages(Node node, uint64_t offset, uint64_t length, const Done& done) {
  for_pages_.add(node.serial(), [=, this](Relay::Lane lane) {
    if (!has_stopped_) {
      send_drop_pages(lane, node, offset, length);
    }
    if (done) {
      done();
    }
  });
}

void Notifier::after_drops(Node node, const Done& done) {
  for_pages_.add(node.serial(), [done](Relay::Lane) { done(); });
}

// This one never waits, so it is sent at once, ahead of the reply to the request that caused it.
void Notifier::drop_attributes(Node node) {
  fuse_lowlevel_notify_inval_inode(session_, node.serial(), -1, 0);
}

void Notifier::drop_name(Node directory, std::string_view name) {
  run_for_names([this, directory, copy = std::string(name)] {
    send_drop_name(Relay::kNames, directory, copy);
    send_drop_pages(Relay::kNames, directory, 0, 0);
  });
}

// The kernel takes the lock before it sees that this is no directory.
void Notifier::pass_lock(Node file, const Done& done) {
  Lock lock(mutex_);
  std::vector<Done>& awaiting = awaiting_pass_[file.serial()];
  awaiting.push_back(done);
  if (awaiting.size() > 1) {
    return;
  }
  lock.unlock();
  for_locks_.add(file.serial(), [this, file](Relay::Lane lane) {
    Lock taking(mutex_);
    const std::vector<Done> served = std::move(awaiting_pass_.extract(file.serial()).mapped());
    taking.unlock();
    if (!has_stopped_) {
      send_drop_name(lane, file, "-");
    }
    for (const Done& each : served) {
      each();
    }
  });
}

void Notifier::run_for_names(const std::function<void()>& notify) {
  const auto reached = std::make_shared<std::promise<void>>();
  std::future<void> done = reached->get_future();
  for_names_.submit_now([this, notify, reached] {
    if (!has_stopped_) {
      notify();
    }
    reached->set_value();
  });
  done.wait();
}

void Notifier::send_drop_pages(Relay::Lane lane, Node node, uint64_t offset, uint64_t length) {
  send(lane, FUSE_NOTIFY_INVAL_INODE,
       bytes_of_struct(fuse_notify_inval_inode_out{node.serial(), static_cast<int64_t>(offset),
                                                   static_cast<int64_t>(length)}));
}

void Notifier::send_drop_name(Relay::Lane lane, Node directory, const std::string& name) {
  Bytes body = bytes_of_struct(fuse_notify_inval_entry_out{
      .parent = directory.serial(), .namelen = static_cast<uint32_t>(name.size())});
  append(body, as_bytes({name.c_str(), name.size() + 1}));
  send(lane, FUSE_NOTIFY_INVAL_ENTRY, body);
}

// libfuse can only write these to the device itself.
void Notifier::send(Relay::Lane lane, int code, ByteView body) {
  Bytes message = bytes_of_struct(fuse_out_header{
      .len = static_cast<uint32_t>(sizeof(fuse_out_header) + body.size()), .error = code});
  append(message, body);
  // It is refused if the kernel has nothing cached, or the mount has ended.
  relay_.make(lane, Relay::Call::kNotify, message);
}

}  // namespace dedupfs::fs::fuse
