#include "tools/control/messenger.h"

#include <sys/ioctl.h>
#include <sys/mman.h>

#include <cstring>

namespace dedupfs::tools {

std::shared_ptr<Messenger::Bag> Messenger::new_shared_bag() {
  void* memory =
      ::mmap(nullptr, sizeof(Bag), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  throw_errno_if(memory == MAP_FAILED, "map", "shared memory");
  return {static_cast<Bag*>(memory), [](Bag* bag) { ::munmap(bag, sizeof(Bag)); }};
}

Messenger::Messenger(int directory)
    : errand_([&bag = *bag_, directory](int socket) {
        // The daemon may follow it there, if it has no other way into the mount.
        [[maybe_unused]] const int outcome = ::fchdir(directory);
        for (char signal = 0; ::read(socket, &signal, 1) > 0;) {
          deliver(bag, directory);
          [[maybe_unused]] const ssize_t ignored = ::write(socket, &signal, 1);
        }
      }) {}

void Messenger::deliver(Bag& bag, int directory) {
  bag.error = 0;
  for (size_t sent = 0; sent < bag.count;) {
    fs::fuse::ControlMessage& message = bag.messages[sent++];
    if (::ioctl(directory, fs::fuse::kControlIoctl, &message) != 0) {
      bag.error = errno;
      return;
    }
    Frame::Header answer;
    std::memcpy(static_cast<void*>(&answer), message.text.data(), sizeof answer);
    if (answer.kind != Frame::Kind::kStream) {
      bag.count = sent;
    }
  }
}

void Messenger::send(std::span<const Frame> frames) {
  bag_->count = 0;
  for (const Frame& frame : frames) {
    fs::fuse::ControlMessage& message = bag_->messages.at(bag_->count++);
    message.length =
        static_cast<uint32_t>(frame.encode().copy(message.text.data(), message.text.size()));
  }
  errand_.send(as_bytes("!"));
}

std::optional<std::vector<Frame>> Messenger::receive() {
  std::array<uint8_t, 1> signal{};
  errno = errand_.receive(signal) == 0 ? EPIPE : bag_->error;
  if (errno != 0) {
    return std::nullopt;
  }
  std::vector<Frame> answers;
  for (const fs::fuse::ControlMessage& message : std::span(bag_->messages).first(bag_->count)) {
    answers.push_back(Frame::decode(
        {message.text.data(), std::min<size_t>(message.length, message.text.size())}));
  }
  return answers;
}

}  // namespace dedupfs::tools
