#pragma once

#include <chrono>

#include "store/objects/credentials.h"
#include "store/objects/curl.h"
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

// Sends signed requests, one at a time, and keeps the line open between them.
class Connection {
 public:
  // A request ends if the line is hung up, or next to nothing moves for `stall_limit`.
  Connection(SharedLine& line, std::chrono::seconds stall_limit);

  HttpReply send(const HttpRequest& request, const Credentials& credentials);

 private:
  SharedLine& line_;
  const std::chrono::seconds stall_limit_;
  CurlHandle handle_ = new_curl_handle();
};

}  // namespace dedupfs::store
