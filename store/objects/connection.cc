#include "store/objects/connection.h"

#include <fmt/core.h>
#include <openssl/evp.h>
#include <openssl/md5.h>

#include "store/base/digest.h"

namespace dedupfs::store {
namespace {

constexpr size_t kMaxErrorBodyBytes = 64 * kKiB;
constexpr long kBufferBytes = 512 * kKiB;
constexpr long kThrottledBufferBytes = 16 * kKiB;

// A server that has taken a large object may be silent while it stores it.
constexpr int kUploadStallFactor = 4;

// Fewer bytes a second than this count as none. Many transfers may share a limited line.
constexpr long kStallRate = 1024;
constexpr long kThrottledStallRate = 64;

struct Transfer {
  static size_t on_body_wanted(char* buffer, size_t /*one*/, size_t room, void* context) {
    Transfer& self = *static_cast<Transfer*>(context);
    room = self.line.up.is_on() ? std::min<size_t>(room, kThrottledBufferBytes) : room;
    const size_t count = as_text(self.request.body).copy(buffer, room, self.sent_bytes);
    self.line.up.pass(count, self.line.is_hung_up);
    self.sent_bytes += count;
    return count;
  }

  // libcurl starts again if it finds that the server has closed an idle line.
  static int on_seek(void* context, curl_off_t offset, int /*from_start*/) {
    static_cast<Transfer*>(context)->sent_bytes = offset;
    return CURL_SEEKFUNC_OK;
  }

  static size_t on_body(char* bytes, size_t /*one*/, size_t count, void* context) {
    Transfer& self = *static_cast<Transfer*>(context);
    const size_t limit = std::max(self.request.max_reply_bytes, kMaxErrorBodyBytes);
    if (self.reply.body.empty()) {
      curl_off_t announced = 0;
      libcurl().easy_getinfo(self.handle, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T, &announced);
      self.reply.body.reserve(std::min<size_t>(limit, std::max<curl_off_t>(announced, 0)));
    }
    if (self.reply.body.size() + count > limit) {
      return 0;
    }
    append(self.reply.body, as_bytes({bytes, count}));
    self.line.down.pass(count, self.line.is_hung_up);
    return count;
  }

  static int on_tick(void* context, curl_off_t, curl_off_t, curl_off_t, curl_off_t) {
    return static_cast<Transfer*>(context)->line.is_hung_up ? 1 : 0;
  }

  CURL* handle;
  const HttpRequest& request;
  SharedLine& line;
  size_t sent_bytes = 0;
  HttpReply reply;
};

std::string md5_in_base64(ByteView bytes) {
  std::array<uint8_t, MD5_DIGEST_LENGTH> sum{};
  // Under FIPS rules MD5 has to be asked for in this way.
  const std::unique_ptr<EVP_MD, decltype(&EVP_MD_free)> md5(EVP_MD_fetch(nullptr, "MD5", "-fips"),
                                                            EVP_MD_free);
  if (!md5 ||
      EVP_Digest(bytes.data(), bytes.size(), sum.data(), nullptr, md5.get(), nullptr) != 1) {
    return "";
  }
  std::array<uint8_t, 2 * sum.size()> text{};
  return {text.begin(), text.begin() + EVP_EncodeBlock(text.data(), sum.data(), sum.size())};
}

// The hash has the server check the body. libcurl 7.88 signs it, but does not add it.
CurlList headers_for(const HttpRequest& request, const Credentials& credentials) {
  std::vector<std::string> headers = {"x-amz-content-sha256: " + to_hex(sha256(request.body))};
  // Object Lock demands a checksum as well, and this is the one that every server knows.
  if (const std::string md5 = request.is_upload() ? md5_in_base64(request.body) : "";
      !md5.empty()) {
    headers.push_back("Content-MD5: " + md5);
  }
  if (!request.storage_class.empty()) {
    headers.push_back("x-amz-storage-class: " + request.storage_class);
  }
  if (!credentials.session_token.empty()) {
    headers.push_back("x-amz-security-token: " + credentials.session_token);
  }
  return curl_list_of(headers);
}

}  // namespace

Connection::Connection(SharedLine& line, std::chrono::seconds stall_limit)
    : line_(line), stall_limit_(stall_limit) {}

HttpReply Connection::send(const HttpRequest& request, const Credentials& credentials) {
  CURL* handle = handle_.get();
  const auto set = [handle](CURLoption option, auto value) {
    libcurl().easy_setopt(handle, option, value);
  };
  Transfer transfer{handle, request, line_};
  const CurlList headers = headers_for(request, credentials);
  const long stall_s = stall_limit_.count();

  set(CURLOPT_URL, request.url.c_str());
  set(CURLOPT_PATH_AS_IS, 1L);
  set(CURLOPT_CUSTOMREQUEST, request.method);
  set(CURLOPT_HTTPHEADER, headers.get());
  set(CURLOPT_RANGE, request.range.empty() ? nullptr : request.range.c_str());
  set(CURLOPT_USERAGENT, "dedupfs");
  set(CURLOPT_AWS_SIGV4, fmt::format("aws:amz:{}:s3", credentials.region).c_str());
  set(CURLOPT_USERNAME, credentials.access_key.c_str());
  set(CURLOPT_PASSWORD, credentials.secret_key.c_str());
  if (!credentials.ca_bundle.empty()) {
    set(CURLOPT_CAINFO, credentials.ca_bundle.c_str());
  }
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_CONNECTTIMEOUT, stall_s);
  set(CURLOPT_LOW_SPEED_LIMIT, line_.down.is_on() ? kThrottledStallRate : kStallRate);
  set(CURLOPT_LOW_SPEED_TIME, request.body.size() > kMiB ? kUploadStallFactor * stall_s : stall_s);
  set(CURLOPT_BUFFERSIZE, line_.down.is_on() ? kThrottledBufferBytes : kBufferBytes);
  set(CURLOPT_UPLOAD_BUFFERSIZE, kBufferBytes);
  if (request.is_upload()) {
    set(CURLOPT_UPLOAD, 1L);
    set(CURLOPT_INFILESIZE_LARGE, static_cast<curl_off_t>(request.body.size()));
  }
  set(CURLOPT_READFUNCTION, &Transfer::on_body_wanted);
  set(CURLOPT_SEEKFUNCTION, &Transfer::on_seek);
  set(CURLOPT_WRITEFUNCTION, &Transfer::on_body);
  set(CURLOPT_XFERINFOFUNCTION, &Transfer::on_tick);
  set(CURLOPT_NOPROGRESS, 0L);
  for (const CURLoption context :
       {CURLOPT_READDATA, CURLOPT_SEEKDATA, CURLOPT_WRITEDATA, CURLOPT_XFERINFODATA}) {
    set(context, &transfer);
  }
  std::array<char, CURL_ERROR_SIZE> detail{};
  set(CURLOPT_ERRORBUFFER, detail.data());

  const CURLcode code = libcurl().easy_perform(handle);
  HttpReply& reply = transfer.reply;
  if (code == CURLE_OK) {
    libcurl().easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &reply.status);
  } else if (code == CURLE_WRITE_ERROR) {
    reply.failure = "the reply is longer than what was asked for";
  } else {
    reply.failure = detail[0] != '\0' ? detail.data() : libcurl().easy_strerror(code);
    long begun = 0;
    libcurl().easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &begun);
    reply.has_broken_off = begun != 0 && code != CURLE_OPERATION_TIMEDOUT;
    reply.may_pass = code != CURLE_PEER_FAILED_VERIFICATION && code != CURLE_SSL_CACERT_BADFILE;
  }
  libcurl().easy_reset(handle);
  return std::move(reply);
}

}  // namespace dedupfs::store
