#include "tools/control/calls.h"

#include <atomic>
#include <csignal>
#include <cstring>

namespace dedupfs::tools {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr auto kReplyWithin = 100ms;
constexpr auto kLongestSilence = 5min;
constexpr size_t kMaxRequestBytes = 16 * kMiB;

}  // namespace

Frame Frame::decode(std::string_view bytes) {
  Frame frame;
  refuse_if(bytes.size() < sizeof frame.header, EINVAL, "the frame is too short");
  std::memcpy(&frame.header, bytes.data(), sizeof frame.header);
  frame.part = bytes.substr(sizeof frame.header);
  return frame;
}

std::string Frame::encode() const {
  return std::string(reinterpret_cast<const char*>(&header), sizeof header) + part;
}

class Calls::Call : public store::Progress {
 public:
  explicit Call(pid_t caller) : caller_(caller) {}
  ~Call() override { cancel_and_wait(); }

  void expect(uint64_t bytes) override { total_bytes_ += bytes; }

  void advance(uint64_t bytes) override {
    done_bytes_ += bytes;
    refuse_if(is_cancelled_ || is_abandoned(), ECANCELED, "the work was interrupted");
  }

  Frame step(Frame frame, const Handler& handler, const fs::fuse::ControlCall& control) {
    heard_at_ = Clock::now();
    Frame answer{{frame.header.call, 1}};
    if (frame.header.kind == Frame::Kind::kGivenUp) {
      streams_.close();
    }
    if (frame.header.kind == Frame::Kind::kStream) {
      answer = take_from_stream(std::move(frame), control.step_aside);
    } else if (frame.header.kind != Frame::Kind::kNoRoom && take_request(frame, handler, control)) {
      answer = give_more(frame.header.call, control.step_aside);
    }
    answer.header.done_bytes = done_bytes_;
    answer.header.total_bytes = total_bytes_;
    heard_at_ = Clock::now();
    return answer;
  }

  bool is_abandoned() const {
    const Clock::duration silence = Clock::now() - heard_at_.load();
    return silence > kLongestSilence ||
           (silence > 2 * kReplyWithin && caller_ > 0 && ::kill(caller_, 0) != 0 && errno == ESRCH);
  }

  bool is_running() {
    const Lock lock(mutex_);
    return has_started_ && !has_reply_;
  }

  void cancel_and_wait() {
    Lock lock(mutex_);
    is_cancelled_ = true;
    std::thread thread = std::move(thread_);
    lock.unlock();
    if (thread.joinable()) {
      thread.join();
    }
  }

 private:
  // Returns whether the request is whole.
  bool take_request(const Frame& frame, const Handler& handler, fs::fuse::ControlCall control) {
    const Lock lock(mutex_);
    if (has_started_) {
      return true;
    }
    if (is_cancelled_ || request_.size() > kMaxRequestBytes) {
      throw Error(is_cancelled_ ? ESHUTDOWN : E2BIG);
    }
    request_ += frame.part;
    if (frame.header.has_more != 0) {
      return false;
    }
    control.request = request_;
    control.step_aside = [] {};
    thread_ = std::thread([this, &handler, control] {
      std::string reply = handler(control, *this, streams_);
      {
        const Lock held(mutex_);
        reply_ = std::move(reply);
        has_reply_ = true;
        finished_.notify_all();
      }
      streams_.close();
    });
    return has_started_ = true;
  }

  // A handler that takes no more has its reply ready.
  Frame take_from_stream(Frame frame, const std::function<void()>& step_aside) {
    bool is_taken = false;
    const auto push = [&] {
      is_taken = streams_.to_volume.push(frame.part, kReplyWithin, step_aside);
    };
    if (!runs_without(EPIPE, push)) {
      return give_more(frame.header.call, step_aside);
    }
    return {{frame.header.call, 1, is_taken ? Frame::Kind::kStream : Frame::Kind::kNoRoom}};
  }

  Frame give_more(uint32_t call, const std::function<void()>& step_aside) {
    if (std::optional<std::string> part = streams_.from_volume.pop(kReplyWithin, step_aside)) {
      return {{call, 1, Frame::Kind::kStream}, *std::move(part)};
    }
    if (!streams_.from_volume.is_drained()) {
      return {{call, 1}};
    }
    step_aside();
    const Lock lock(mutex_);
    if (!has_reply_) {
      mutex_.wait(finished_, Clock::now() + kReplyWithin);
    }
    std::string part = reply_.substr(sent_, Frame::kMaxPartBytes);
    sent_ += part.size();
    return {{call, !has_reply_ || sent_ < reply_.size()}, std::move(part)};
  }

  const pid_t caller_;
  std::atomic<Clock::time_point> heard_at_ = Clock::now();
  std::atomic<uint64_t> done_bytes_ = 0;
  std::atomic<uint64_t> total_bytes_ = 0;
  std::atomic<bool> is_cancelled_ = false;
  Streams streams_;

  Mutex mutex_{Rank::kLeaf};
  std::condition_variable finished_;
  bool has_started_ GUARDED_BY(mutex_) = false;
  bool has_reply_ GUARDED_BY(mutex_) = false;
  std::string request_;
  std::string reply_ GUARDED_BY(mutex_);
  size_t sent_ GUARDED_BY(mutex_) = 0;
  std::thread thread_ GUARDED_BY(mutex_);
};

std::string Calls::exchange(const fs::fuse::ControlCall& control) {
  Frame request = Frame::decode(control.request);
  const std::shared_ptr<Call> call = find_or_start(request.header, control.caller);
  const Frame reply = call->step(std::move(request), handler_, control);
  if (reply.header.has_more == 0) {
    const Lock lock(mutex_);
    calls_.erase(reply.header.call);
  }
  return reply.encode();
}

void Calls::stop() {
  Lock lock(mutex_);
  is_stopped_ = true;
  const auto calls = calls_;
  lock.unlock();
  for (const auto& [id, call] : calls) {
    call->cancel_and_wait();
  }
}

std::shared_ptr<Calls::Call> Calls::find_or_start(Frame::Header& header, pid_t caller) {
  const Lock lock(mutex_);
  if (header.call != 0) {
    const auto found = calls_.find(header.call);
    refuse_if(found == calls_.end(), ECANCELED);
    return found->second;
  }
  refuse_if(is_stopped_, ESHUTDOWN);
  std::erase_if(calls_, [](const auto& entry) {
    return entry.second->is_abandoned() && !entry.second->is_running();
  });
  header.call = last_id_ = last_id_ % UINT32_MAX + 1;
  return calls_[header.call] = std::make_shared<Call>(caller);
}

}  // namespace dedupfs::tools
