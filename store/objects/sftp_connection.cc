#include "store/objects/sftp_connection.h"

#include <fmt/core.h>
#include <pwd.h>

#include "store/disk/file.h"

namespace dedupfs::store {
namespace {

// libssh2 sends a buffer's packets without waiting for their replies.
constexpr long kSftpBufferBytes = 2 * kMiB;
constexpr long kThrottledSftpBufferBytes = 16 * kKiB;

struct Account {
  Account() {
    passwd entry{};
    passwd* found = nullptr;
    std::array<char, 16 * kKiB> room{};
    ::getpwuid_r(::geteuid(), &entry, room.data(), room.size(), &found);
    const char* home = std::getenv("HOME");
    name = found != nullptr ? found->pw_name : "";
    ssh = Path(home != nullptr ? home : found != nullptr ? found->pw_dir : "/") / ".ssh";
    for (const char* key : {"id_ed25519", "id_ecdsa", "id_rsa"}) {
      if (std::error_code unreadable; exists(ssh / key, unreadable)) {
        keys.push_back(ssh / key);
      }
    }
    if (keys.empty()) {
      keys.push_back(ssh / "id_ed25519");  // The agent is asked when a key fails.
    }
  }

  std::string name;
  Path ssh;
  std::vector<Path> keys;
};

const Account& account() {
  static const Account account;
  return account;
}

struct SftpTransfer {
  using Clock = std::chrono::steady_clock;

  static size_t on_bytes_wanted(char* buffer, size_t /*one*/, size_t room, void* context) {
    SftpTransfer& self = *static_cast<SftpTransfer*>(context);
    const size_t count = as_text(self.unsent).copy(buffer, room);
    self.unsent = self.unsent.subspan(count);
    self.pass(self.line.up, count);
    return count;
  }

  static size_t on_bytes(char* bytes, size_t /*one*/, size_t count, void* context) {
    SftpTransfer& self = *static_cast<SftpTransfer*>(context);
    if (count > self.max_reply_bytes - self.body.size()) {
      return 0;
    }
    append(self.body, as_bytes({bytes, count}));
    self.pass(self.line.down, count);
    return count;
  }

  // libcurl's own limit on speed does not watch over logging in, or over commands.
  static int on_tick(void* context, curl_off_t, curl_off_t, curl_off_t, curl_off_t sent_bytes) {
    SftpTransfer& self = *static_cast<SftpTransfer*>(context);
    if (std::exchange(self.sent_bytes, sent_bytes) != sent_bytes) {
      self.moved_at = Clock::now();
    }
    return self.line.is_hung_up || Clock::now() > self.moved_at + self.stall_limit ? 1 : 0;
  }

  void pass(Throttle& throttle, size_t count) {
    throttle.pass(count, line.is_hung_up);
    moved_at = Clock::now();
  }

  SharedLine& line;
  std::chrono::seconds stall_limit;
  ByteView unsent;
  size_t max_reply_bytes;
  Bytes& body;
  curl_off_t sent_bytes = 0;
  Clock::time_point moved_at = Clock::now();
};

SftpReply::Outcome outcome_of(CURLcode code, const std::string& failure) {
  using enum SftpReply::Outcome;
  switch (code) {
    case CURLE_OK:
      return kDone;
    case CURLE_REMOTE_FILE_NOT_FOUND:
      return kMissing;
    case CURLE_BAD_DOWNLOAD_RESUME:
      return kPastTheEnd;
    case CURLE_QUOTE_ERROR:  // Only the text tells why a command failed.
      return failure.ends_with("No such file or directory") ? kMissing
             : failure.ends_with("Permission denied")       ? kRefused
                                                            : kFailed;
    case CURLE_ABORTED_BY_CALLBACK:
    case CURLE_OPERATION_TIMEDOUT:
      return kStalled;
    case CURLE_LOGIN_DENIED:
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_REMOTE_ACCESS_DENIED:
    case CURLE_UNSUPPORTED_PROTOCOL:
      return kRefused;
    default:
      return kFailed;
  }
}

}  // namespace

SftpConnection::SftpConnection(const std::string& server, SharedLine& line,
                               std::chrono::seconds stall_limit)
    : line_(line), stall_limit_(stall_limit), known_hosts_(server, account().ssh / "known_hosts") {}

SftpReply SftpConnection::send(const SftpRequest& request) {
  const std::vector<Path>& keys = account().keys;
  SftpReply reply;
  int code = perform(request, keys[key_], reply);
  for (size_t tried = 1; code == CURLE_LOGIN_DENIED && tried < keys.size(); ++tried) {
    key_ = (key_ + 1) % keys.size();
    code = perform(request, keys[key_], reply);
  }
  if (code == CURLE_LOGIN_DENIED) {
    reply.failure = fmt::format(
        "the server takes no key of the agent, nor of those in {} that have no passphrase; it may "
        "need an Ed25519 or ECDSA key in place of RSA",
        account().ssh.native());
  } else if (code == CURLE_PEER_FAILED_VERIFICATION) {
    reply.failure = fmt::format("the server's key is not the one in {}, or is not there",
                                (account().ssh / "known_hosts").native());
  } else if (reply.failure.ends_with("exchange encryption keys")) {
    reply.failure += "; if known_hosts has only the server's RSA key, add its Ed25519 one";
  } else if (code == CURLE_ABORTED_BY_CALLBACK) {
    reply.failure = "the server does not answer";
  }
  reply.outcome = outcome_of(static_cast<CURLcode>(code), reply.failure);
  return reply;
}

int SftpConnection::perform(const SftpRequest& request, const std::string& key, SftpReply& reply) {
  CURL* handle = handle_.get();
  const auto set = [handle](CURLoption option, auto value) {
    libcurl().easy_setopt(handle, option, value);
  };
  reply = {};
  SftpTransfer transfer{line_, stall_limit_, request.upload.value_or(ByteView()),
                        request.max_reply_bytes, reply.body};
  CurlList commands = curl_list_of(request.commands);
  const long buffer_bytes = line_.up.is_on() ? kThrottledSftpBufferBytes : kSftpBufferBytes;

  set(CURLOPT_URL, request.url.c_str());
  set(CURLOPT_PROTOCOLS_STR, "sftp");
  set(CURLOPT_PROXY, "");
  if (request.url.find('@') == std::string::npos) {
    set(CURLOPT_USERNAME, account().name.c_str());
  }
  set(CURLOPT_SSH_AUTH_TYPES, CURLSSH_AUTH_PUBLICKEY | CURLSSH_AUTH_AGENT);
  set(CURLOPT_SSH_PRIVATE_KEYFILE, key.c_str());
  set(CURLOPT_SSH_KNOWNHOSTS, known_hosts_.path().c_str());
  set(CURLOPT_NEW_FILE_PERMS, 0600L);
  set(CURLOPT_NEW_DIRECTORY_PERMS, 0700L);
  set(CURLOPT_RANGE, request.range.empty() ? nullptr : request.range.c_str());
  set(CURLOPT_QUOTE, commands.get());
  set(CURLOPT_NOBODY, commands ? 1L : 0L);
  if (request.upload) {
    set(CURLOPT_UPLOAD, 1L);
    set(CURLOPT_INFILESIZE_LARGE, static_cast<curl_off_t>(request.upload->size()));
  }
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_CONNECTTIMEOUT, static_cast<long>(stall_limit_.count()));
  set(CURLOPT_BUFFERSIZE, std::min<long>(buffer_bytes, 512 * kKiB));
  set(CURLOPT_UPLOAD_BUFFERSIZE, buffer_bytes);
  set(CURLOPT_READFUNCTION, &SftpTransfer::on_bytes_wanted);
  set(CURLOPT_WRITEFUNCTION, &SftpTransfer::on_bytes);
  set(CURLOPT_XFERINFOFUNCTION, &SftpTransfer::on_tick);
  set(CURLOPT_NOPROGRESS, 0L);
  for (const CURLoption context : {CURLOPT_READDATA, CURLOPT_WRITEDATA, CURLOPT_XFERINFODATA}) {
    set(context, &transfer);
  }
  std::array<char, CURL_ERROR_SIZE> detail{};
  set(CURLOPT_ERRORBUFFER, detail.data());

  const CURLcode code = libcurl().easy_perform(handle);
  reply.failure = detail[0] != '\0' ? detail.data() : libcurl().easy_strerror(code);
  libcurl().easy_reset(handle);
  // libcurl would use the line again, whatever state it is in.
  if (outcome_of(code, reply.failure) >= SftpReply::Outcome::kStalled) {
    handle_ = new_curl_handle();
  }
  return code;
}

}  // namespace dedupfs::store
