#pragma once

#include "tools/common/terminal.h"
#include "tools/control/calls.h"
#include "tools/control/protocol.h"

namespace dedupfs::tools {

// A command's side of the frames of one request.
class Conversation {
 public:
  static constexpr size_t kMostFramesAtOnce = 64;

  // Sends frames in turn, for as long as each is answered as part of a stream, and returns the
  // answers.
  using Exchange = std::function<std::vector<Frame>(std::span<const Frame>)>;

  Conversation(Exchange exchange, const Json& request, const std::string& label);

  // Each of these three ends it. They throw the Error that the reply holds.
  Json reply();

  // `work` fills or empties the queue, on another thread. If it throws, so do these, once the
  // volume has given up too.
  using Work = std::function<void(PartQueue&)>;
  Json reply_after_sending(const Work& work) {
    return with_stream(work, &Conversation::carry_to_volume);
  }
  Json reply_after_receiving(const Work& work) {
    return with_stream(work, &Conversation::carry_from_volume);
  }

 private:
  Json with_stream(const Work& work, void (Conversation::*carry)(PartQueue&));
  void carry_to_volume(PartQueue& queue);
  void carry_from_volume(PartQueue& queue);

  Frame frame(Frame::Kind kind, std::string part = "") const {
    return {{call_, 0, kind}, std::move(part)};
  }
  std::vector<Frame> step(std::span<const Frame> frames);
  void step(const Frame& one) { step({&one, 1}); }
  bool is_replying() const { return has_ended_ || !received_.empty(); }
  Json finish(Frame::Kind kind = Frame::Kind::kMessage);

  const Exchange exchange_;
  ProgressBar progress_;
  uint32_t call_ = 0;
  bool has_ended_ = false;
  std::string received_;
  std::vector<std::string> streamed_;  // parts that have come, and are not yet in the queue
};

}  // namespace dedupfs::tools
