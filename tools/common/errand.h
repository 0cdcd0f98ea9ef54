#pragma once

#include <chrono>
#include <functional>

#include "store/base/bytes.h"
#include "store/base/immovable.h"
#include "store/disk/descriptor.h"

namespace dedupfs::tools {

// A child process for calls on a mount. Once a daemon has taken a request, nothing ends its caller
// until it is answered, so a command that means to give up must not be that caller.
class Errand : Immovable {
 public:
  // `work` runs in the child, and exchanges messages with the parent through that socket.
  explicit Errand(const std::function<void(int socket)>& work);

  // The child keeps the mount busy until it has ended, so this waits a moment for that.
  ~Errand();

  void send(ByteView message);

  // Whether there is a message, or the child has ended, by then.
  bool answers_within(std::chrono::milliseconds time);

  // Returns its length, which is 0 if the child has ended.
  size_t receive(MutableByteView message);

 private:
  store::Descriptor socket_;
  pid_t child_ = 0;
};

}  // namespace dedupfs::tools
