#pragma once

#include <chrono>
#include <memory>
#include <optional>

#include "store/base/bytes.h"
#include "store/objects/curl.h"
#include "store/objects/known_hosts.h"
#include "store/objects/throttle.h"

namespace dedupfs::store {

struct SftpRequest {
  std::string url;  // escaped; a folder's ends in a slash, and is listed
  std::string range;
  std::optional<ByteView> upload;
  std::vector<std::string> commands;  // in libcurl's words; with any, nothing is transferred
  size_t max_reply_bytes = SIZE_MAX;
};

struct SftpReply {
  enum class Outcome {
    kDone,
    kMissing,
    kPastTheEnd,
    kRefused,  // waiting will not help
    kStalled,
    kFailed
  };

  Outcome outcome = Outcome::kDone;
  Bytes body;
  std::string failure;
};

// Sends requests to an SSH server, one at a time, and keeps the line open between them. The server
// must be in ~/.ssh/known_hosts. It logs in by the agent, or with the usual keys in ~/.ssh.
class SftpConnection {
 public:
  // A request ends if the line is hung up, or nothing moves for `stall_limit`.
  SftpConnection(const std::string& server, SharedLine& line, std::chrono::seconds stall_limit);

  SftpReply send(const SftpRequest& request);

 private:
  int perform(const SftpRequest& request, const std::string& key, SftpReply& reply);

  SharedLine& line_;
  const std::chrono::seconds stall_limit_;
  const KnownHosts known_hosts_;
  CurlHandle handle_ = new_curl_handle();
  size_t key_ = 0;  // the last that was tried
};

}  // namespace dedupfs::store
