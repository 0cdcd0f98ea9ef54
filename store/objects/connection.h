#pragma once

#include <atomic>
#include <chrono>
#include <memory>

#include "store/objects/credentials.h"
#include "store/objects/throttle.h"

namespace dedupfs::store {

struct HttpRequest {
  bool is_upload() const { return method == std::string_view("PUT"); }

  const char* method = "GET";
  std::string url;  // escaped, with its query sorted
  std::string range;
  ByteView body;
  std::string storage_class;
  size_t max_reply_bytes = 0;  // of a success
};

struct HttpReply {
  long status = 0;  // 0 if no whole reply came
  Bytes body;
  std::string failure;          // why none came
  bool may_pass = true;         // whether that is worth another try
  bool has_broken_off = false;  // whether the server ended one that it had begun
};

// What all connections to a bucket share.
struct SharedLine {
  std::atomic<bool> is_hung_up = false;
  Throttle up;
  Throttle down;
};

// Sends signed requests, one at a time, and keeps the line open between them.
class Connection {
 public:
  // A request ends if the line is hung up, or next to nothing moves for `stall_limit`.
  Connection(SharedLine& line, std::chrono::seconds stall_limit);

  HttpReply send(const HttpRequest& request, const Credentials& credentials);

 private:
  SharedLine& line_;
  const std::chrono::seconds stall_limit_;
  std::unique_ptr<void, void (*)(void*)> handle_;
};

// Percent-encodes all but the characters that SigV4 leaves as they are.
std::string escape_for_url(std::string_view text);

}  // namespace dedupfs::store
