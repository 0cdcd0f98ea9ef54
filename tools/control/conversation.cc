#include "tools/control/conversation.h"

#include <thread>

namespace dedupfs::tools {
namespace {

// After this long a frame goes out even if it carries nothing, to say that we are still here.
constexpr PartQueue::Patience kLongestPause(100);

}  // namespace

Conversation::Conversation(Exchange exchange, const Json& request, const std::string& label)
    : exchange_(std::move(exchange)), progress_(label) {
  const std::string text = encode_message(request);
  for (size_t sent = 0; sent < text.size(); sent += Frame::kMaxPartBytes) {
    step({{call_, sent + Frame::kMaxPartBytes < text.size()},
          text.substr(sent, Frame::kMaxPartBytes)});
  }
}

Json Conversation::reply() {
  Json reply = finish();
  if (reply.contains("error")) {
    throw Error(reply.at("errno"), reply.at("error"));
  }
  return reply;
}

Json Conversation::with_stream(const Work& work, void (Conversation::*carry)(PartQueue&)) {
  PartQueue queue;
  std::exception_ptr failure;
  std::jthread worker([&] {
    try {
      work(queue);
    } catch (...) {
      failure = std::current_exception();
    }
    queue.close();
  });
  try {
    (this->*carry)(queue);
  } catch (...) {
    queue.close();
    throw;
  }
  const bool has_volume_ended = is_replying();
  queue.close();
  worker.join();
  if (failure && !(has_volume_ended && finish().contains("error"))) {
    finish(Frame::Kind::kGivenUp);
    std::rethrow_exception(failure);
  }
  return reply();
}

void Conversation::carry_to_volume(PartQueue& queue) {
  for (std::vector<Frame> unsent; !is_replying() && !(unsent.empty() && queue.is_drained());) {
    while (unsent.size() < kMostFramesAtOnce) {
      std::optional<std::string> part =
          queue.pop(unsent.empty() ? kLongestPause : PartQueue::Patience());
      if (!part) {
        break;
      }
      unsent.push_back(frame(Frame::Kind::kStream, *std::move(part)));
    }
    if (unsent.empty()) {
      unsent.push_back(frame(Frame::Kind::kStream));
    }
    const auto taken = std::ranges::count(step(unsent), Frame::Kind::kStream,
                                          [](const Frame& answer) { return answer.header.kind; });
    unsent.erase(unsent.begin(), unsent.begin() + taken);
  }
}

void Conversation::carry_from_volume(PartQueue& queue) {
  const std::vector<Frame> asking(kMostFramesAtOnce, frame(Frame::Kind::kMessage));
  runs_without(EPIPE, [&] {
    for (;; step(asking)) {
      for (std::string& part : std::exchange(streamed_, {})) {
        while (!queue.push(part, kLongestPause)) {
          if (!has_ended_) {
            step(frame(Frame::Kind::kNoRoom));
          }
        }
      }
      if (is_replying()) {
        return;
      }
    }
  });
}

std::vector<Frame> Conversation::step(std::span<const Frame> frames) {
  std::vector<Frame> answers = exchange_(frames);
  for (Frame& answer : answers) {
    if (answer.header.kind == Frame::Kind::kMessage) {
      received_ += answer.part;
    } else if (!answer.part.empty()) {
      streamed_.push_back(std::move(answer.part));
    }
  }
  const Frame::Header& last = answers.back().header;
  call_ = last.call;
  has_ended_ = last.has_more == 0;
  progress_.show(last.done_bytes, last.total_bytes);
  return answers;
}

Json Conversation::finish(Frame::Kind kind) {
  while (!has_ended_) {
    step(frame(kind));
  }
  return decode_message(received_);
}

}  // namespace dedupfs::tools
