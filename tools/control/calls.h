#pragma once

#include <map>
#include <memory>

#include "fs/fuse/control.h"
#include "store/base/mutex.h"
#include "store/base/progress.h"
#include "tools/control/part_queue.h"

namespace dedupfs::tools {

// An ioctl is short and cannot be interrupted, so a request and its reply travel as a series of
// frames. The client sends its request in parts, then more frames until the reply is complete.
// Those are empty, or carry a stream; so do the frames that come back before the reply.
struct Frame {
  enum class Kind : uint16_t {
    kMessage,
    kStream,  // a part of one; or from the volume, that it has taken one
    kNoRoom,  // for more of a stream; the volume has not taken that part
    kGivenUp  // from the client: it has no more use for the streams
  };

  struct Header {
    uint32_t call = 0;  // 0 starts a new one
    uint16_t has_more = 0;
    Kind kind = Kind::kMessage;
    uint64_t done_bytes = 0;
    uint64_t total_bytes = 0;
  };

  static constexpr size_t kMaxPartBytes = sizeof(fs::fuse::ControlMessage::text) - sizeof(Header);

  // Throws EINVAL if it is too short.
  static Frame decode(std::string_view bytes);
  std::string encode() const;

  Header header;
  std::string part;
};

// Runs each request on a thread of its own, and cancels it if its client goes away.
class Calls {
 public:
  // It is given the whole request, and must not throw.
  using Handler =
      std::function<std::string(const fs::fuse::ControlCall&, store::Progress&, Streams&)>;

  explicit Calls(Handler handler) : handler_(std::move(handler)) {}
  ~Calls() { stop(); }

  // Takes a frame and returns one, within a moment. Any thread may call.
  std::string exchange(const fs::fuse::ControlCall& control);

  // Cancels the running requests, waits for them, and refuses new ones.
  void stop();

 private:
  class Call;

  std::shared_ptr<Call> find_or_start(Frame::Header& header, pid_t caller);

  const Handler handler_;

  Mutex mutex_{Rank::kFields};
  bool is_stopped_ GUARDED_BY(mutex_) = false;
  uint32_t last_id_ GUARDED_BY(mutex_) = 0;
  std::map<uint32_t, std::shared_ptr<Call>> calls_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::tools
