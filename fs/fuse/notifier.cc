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
  const Lock lock(mutex_);
  queue_drop(node.serial(), [=, this](Relay::Lane lane) {
    if (!has_stopped_) {
      send_drop_pages(lane, node, offset, length);
    }
    if (done) {
      done();
    }
  });
}

void Notifier::queue_drop(uint64_t file, Drop drop) {
  std::deque<Drop>& queue = drops_[file];
  queue.push_back(std::move(drop));
  if (queue.size() == 1) {
    for_pages_.submit_now([this, file] { run_next_drop(file); });
  }
}

// There are as many lanes as threads.
void Notifier::run_next_drop(uint64_t file) {
  Lock lock(mutex_);
  const auto lane = std::find(lane_is_busy_.begin(), lane_is_busy_.end(), false);
  const auto number = static_cast<Relay::Lane>(lane - lane_is_busy_.begin());
  *lane = true;
  Drop drop = std::exchange(drops_.at(file).front(), nullptr);
  lock.unlock();
  std::exchange(drop, nullptr)(number);

  const Lock again(mutex_);
  *lane = false;
  drops_.at(file).pop_front();
  if (drops_.at(file).empty()) {
    drops_.erase(file);
  } else {
    for_pages_.submit_now([this, file] { run_next_drop(file); });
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
  std::vector<std::future<void>> ends;
  Lock lock(mutex_);
  for (const auto& [file, queue] : drops_) {
    const auto reached = std::make_shared<std::promise<void>>();
    ends.push_back(reached->get_future());
    queue_drop(file, [reached](Relay::Lane) { reached->set_value(); });
  }
  lock.unlock();
  for (const std::future<void>& end : ends) {
    end.wait();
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
