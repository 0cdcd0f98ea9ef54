#pragma once

#include <memory>

#include "tools/common/errand.h"
#include "tools/control/conversation.h"

namespace dedupfs::tools {

// An Errand that carries frames to a mount, as Conversation::Exchange has it. They lie in memory
// that it shares with us, since waking it for each would cost more than the ioctl does.
class Messenger {
 public:
  // `directory` is open in the mount, and need not stay so.
  explicit Messenger(int directory);

  void send(std::span<const Frame> frames);
  bool answers_within(std::chrono::milliseconds time) { return errand_.answers_within(time); }

  // None, with errno set, if a call has failed.
  std::optional<std::vector<Frame>> receive();

 private:
  struct Bag {
    size_t count;
    int error;
    std::array<fs::fuse::ControlMessage, Conversation::kMostFramesAtOnce> messages;
  };

  static std::shared_ptr<Bag> new_shared_bag();
  static void deliver(Bag& bag, int directory);

  const std::shared_ptr<Bag> bag_ = new_shared_bag();
  Errand errand_;
};

}  // namespace dedupfs::tools
