#include "fs/fuse/notifier.h"

#include <linux/fuse.h>

#include <algorithm>
#include <future>

namespace dedupfs::fs::fuse {
namespace {

template <typename Struct>
Bytes bytes_of_struct(const Struct& value) {
  const auto* first = reinterpret_cast<const uint8_t*>(&value);
  return {first, first + sizeof value};
}

}  // namespace

void Notifier::start(fuse_session* session) {
  session_ = session;
  relay_.connect(fuse_session_fd(session));
}

void Notifier::stop() {
  wait_until_idle();
  has_stopped_ = true;
  wait_until_idle();
  relay_.stop();
}

void Notifier::wait_until_idle() {
  post_and_wait(for_names_, [] {});
  wait_for_pages();
}

void Notifier::drop_pages(Node node, uint64_t offset, uint64_t length, const Done& done) {
  const Relay::Lane lane = enter_lane(node);
  post(
      for_pages_[lane], [=, this] { send_drop_pages(lane, node, offset, length); },
      [=, this] {
        if (done) {
          done();
        }
        leave_lane(node);
      });
}

Relay::Lane Notifier::enter_lane(Node node) {
  const Lock lock(mutex_);
  const auto freest = std::min_element(files_in_lane_.begin(), files_in_lane_.end());
  const auto [queued, is_new] = queued_.try_emplace(
      node.serial(), Queued{static_cast<Relay::Lane>(freest - files_in_lane_.begin()), 0});
  *freest += is_new ? 1 : 0;
  ++queued->second.drops;
  return queued->second.lane;
}

void Notifier::leave_lane(Node node) {
  const Lock lock(mutex_);
  if (const auto queued = queued_.find(node.serial()); --queued->second.drops == 0) {
    --files_in_lane_[queued->second.lane];
    queued_.erase(queued);
  }
}

// This one never waits, so it is sent at once, ahead of the reply to the request that caused it.
void Notifier::drop_attributes(Node node) {
  fuse_lowlevel_notify_inval_inode(session_, node.serial(), -1, 0);
}

void Notifier::drop_name(Node directory, std::string_view name) {
  post_and_wait(for_names_, [this, directory, copy = std::string(name)] {
    send_drop_name(directory, copy);
    send_drop_pages(Relay::kNames, directory, 0, 0);
  });
}

// The kernel takes the lock before it sees that this is no directory.
void Notifier::pass_lock(Node file, const Done& done) {
  post(
      for_names_, [=, this] { send_drop_name(file, "-"); }, done);
}

void Notifier::wait_for_pages() {
  for (Thread& thread : for_pages_) {
    post_and_wait(thread, [] {});
  }
}

void Notifier::post_and_wait(Thread& thread, const std::function<void()>& notify) {
  const auto reached = std::make_shared<std::promise<void>>();
  std::future<void> done = reached->get_future();
  post(thread, notify, [reached] { reached->set_value(); });
  done.wait();
}

void Notifier::post(Thread& thread, const std::function<void()>& notify, const Done& done) {
  thread.submit_now([this, notify, done] {
    if (!has_stopped_) {
      notify();
    }
    if (done) {
      done();
    }
  });
}

void Notifier::send_drop_pages(Relay::Lane lane, Node node, uint64_t offset, uint64_t length) {
  send(lane, FUSE_NOTIFY_INVAL_INODE,
       bytes_of_struct(fuse_notify_inval_inode_out{node.serial(), static_cast<int64_t>(offset),
                                                   static_cast<int64_t>(length)}));
}

void Notifier::send_drop_name(Node directory, const std::string& name) {
  Bytes body = bytes_of_struct(fuse_notify_inval_entry_out{
      .parent = directory.serial(), .namelen = static_cast<uint32_t>(name.size())});
  append(body, as_bytes({name.c_str(), name.size() + 1}));
  send(Relay::kNames, FUSE_NOTIFY_INVAL_ENTRY, body);
}

// libfuse can only write these to the device itself.
void Notifier::send(Relay::Lane lane, int code, ByteView body) {
  Bytes message = bytes_of_struct(fuse_out_header{
      .len = static_cast<uint32_t>(sizeof(fuse_out_header) + body.size()), .error = code});
  append(message, body);
  if (relay_.send(lane, message)) {
    return;
  }
  if (!has_missed_relay_.exchange(true)) {
    log_("going on without the relay: if the daemon is killed, the mount may need umount -f");
  }
  [[maybe_unused]] const ssize_t ignored =
      ::write(fuse_session_fd(session_), message.data(), message.size());
}

}  // namespace dedupfs::fs::fuse
