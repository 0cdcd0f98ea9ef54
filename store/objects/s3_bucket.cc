#include "store/objects/s3_bucket.h"

#include <fmt/core.h>

#include <algorithm>
#include <random>
#include <set>
#include <thread>

namespace dedupfs::store {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxListingBytes = 8 * kMiB;
constexpr auto kFirstPause = 100ms;
constexpr auto kLongestPause = 2000ms;
constexpr int kTriesInAnOutage = 3;

// A transfer that broke after it had taken all the patience there is still gets another try.
constexpr int kLeastTries = 2;

bool is_success(const HttpReply& reply) { return reply.status / 100 == 2; }

// A bare 404 may come from a proxy, or mean that the whole bucket is gone.
bool is_missing(const HttpReply& reply) {
  return reply.status == 404 && parse_error(reply.body).code == "NoSuchKey";
}

// Or for the region or the certificates, which come from the same files.
bool may_be_for_the_keys(const HttpReply& reply) {
  return !reply.may_pass || reply.status == 301 || reply.status == 400 || reply.status == 401 ||
         reply.status == 403;
}

// A server that asks for patience may do so for some names only.
bool may_be_for_the_object(const HttpReply& reply) {
  return reply.has_broken_off || reply.status == 403 ||
         (reply.status / 100 == 5 && parse_error(reply.body).code != "SlowDown");
}

bool is_over_quota(const HttpReply& reply) {
  return reply.status == 507 || parse_error(reply.body).code.ends_with("QuotaExceeded");
}

// A redirection is waited out, since following it would send a signed request to another host.
bool may_pass(const HttpReply& reply) {
  constexpr long kNotImplemented = 501;
  static const std::set<long> statuses = {302, 303, 307, 408, 429};
  static const std::set<std::string> codes = {
      "BadDigest",      "ExpiredToken",  "TokenRefreshRequired",
      "IncompleteBody", "InternalError", "OperationAborted",
      "RequestTimeout", "SlowDown",      "XAmzContentSHA256Mismatch"};
  if (reply.status == 0) {
    return reply.may_pass;
  }
  return is_success(reply) || statuses.contains(reply.status) ||
         (reply.status / 100 == 5 && reply.status != kNotImplemented) ||
         codes.contains(parse_error(reply.body).code);
}

std::string explain(const HttpReply& reply) {
  if (reply.status == 0) {
    return reply.failure;
  }
  if (is_success(reply)) {
    return "the reply is not what S3 would send";
  }
  const ErrorBody error = parse_error(reply.body);
  std::string text = fmt::format("HTTP {}", reply.status);
  text += error.code.empty() ? "" : ' ' + error.code;
  text += error.message.empty() ? "" : ": " + error.message;
  text += error.region.empty()
              ? ""
              : fmt::format(" (set AWS_REGION={}, or the volume's region)", error.region);
  return text;
}

void pause_before_try(int tries) {
  thread_local std::minstd_rand random(std::random_device{}());
  const auto longest = std::min(kLongestPause, kFirstPause * (1 << std::min(tries - 1, 10)));
  std::this_thread::sleep_for(longest * std::uniform_real_distribution()(random));
}

}  // namespace

void S3Bucket::configure(const BucketSettings& settings) {
  refuse_if(settings.is_virtual_host && location_.is_at_an_address(), EINVAL,
            "virtual-host addressing needs an endpoint with a name, not an IP address");
  credentials_.choose(settings.profile, settings.region);
  line_.up.set_rate(settings.bytes_per_second);
  line_.down.set_rate(settings.bytes_per_second);
  const Lock lock(mutex_);
  settings_ = settings;
}

BucketSettings S3Bucket::settings() {
  const Lock lock(mutex_);
  return settings_;
}

std::string S3Bucket::url_of(const std::string& name) {
  return fmt::format("{}/{}", location_.bucket_url(settings().is_virtual_host),
                     escape_path(location_.prefix + name));
}

void S3Bucket::put_in_class(const std::string& name, ByteView content) {
  upload(name, content, settings().storage_class);
}

void S3Bucket::upload(const std::string& name, ByteView content, const std::string& storage_class) {
  send({.method = "PUT", .url = url_of(name), .body = content, .storage_class = storage_class},
       [](const HttpReply& reply) { return is_success(reply) && reply.body.empty(); });
}

// It is tried once more after another object has come, since the server may just have recovered.
std::optional<Bytes> S3Bucket::get(const std::string& name, uint64_t offset, size_t length) {
  for (bool others_come = false;; others_come = true) {
    bool blames_object = false;
    try {
      return download(name, offset, length, blames_object);
    } catch (const Withheld&) {
      throw;
    } catch (const Error& error) {
      if (blames_object && others_come) {
        throw Withheld(fmt::format("{}, for {} but not for other objects", error.what(), name));
      }
      if (!blames_object || !sends_other_than(name, length)) {
        throw;
      }
    }
    is_down_ = true;
  }
}

// The largest ones tell best, since a bad line may cut only long replies.
bool S3Bucket::sends_other_than(const std::string& name, size_t length) {
  constexpr size_t kFewestListed = 100;
  constexpr size_t kMostTried = 3;
  std::vector<Listed> others;
  const bool is_listed = runs_without(EREMOTEIO, [&] {
    ListingPage page;
    do {
      page = list_page("", "", page.next_token);
      std::ranges::copy_if(page.objects, std::back_inserter(others), [&](const Listed& object) {
        return object.name != name && !object.may_be_archived;
      });
    } while (!page.next_token.empty() && others.size() < kFewestListed);
  });
  std::ranges::sort(others, std::greater(), &Listed::size_bytes);
  others.resize(is_listed ? std::min(others.size(), kMostTried) : 0);
  return std::ranges::any_of(others, [&](const Listed& other) {
    is_down_ = true;
    bool unused = false;
    return runs_without(EREMOTEIO, [&] { download(other.name, 0, length, unused); });
  });
}

std::optional<Bytes> S3Bucket::download(const std::string& name, uint64_t offset, size_t length,
                                        bool& blames_object) {
  constexpr long kPartialContent = 206;
  constexpr long kPastTheEnd = 416;
  const auto accept = [&](const HttpReply& reply) {
    blames_object = !line_.is_hung_up && may_be_for_the_object(reply);
    const bool starts_right = reply.status == kPartialContent || (is_success(reply) && offset == 0);
    return (starts_right && reply.body.size() <= length) || reply.status == kPastTheEnd ||
           is_missing(reply);
  };
  HttpReply reply = send({.url = url_of(name),
                          .range = fmt::format("{}-{}", offset, offset + length - 1),
                          .max_reply_bytes = length},
                         accept);
  if (is_success(reply)) {
    return std::move(reply.body);
  }
  return reply.status == kPastTheEnd ? std::optional(Bytes()) : std::nullopt;
}

void S3Bucket::list(const std::string& prefix, const std::string& after, const Visit& visit) {
  std::string token;
  do {
    ListingPage page = list_page(prefix, after, token);
    std::ranges::for_each(page.objects, std::cref(visit));
    token = std::move(page.next_token);
  } while (!token.empty());
}

ListingPage S3Bucket::list_page(const std::string& prefix, const std::string& after,
                                const std::string& token) {
  const std::string wanted = location_.prefix + prefix;
  const bool is_virtual_host = settings().is_virtual_host;
  // XML cannot hold every character. Not all servers know this parameter, so it is seldom sent.
  const char* encoding = escape_path(wanted) == wanted ? "" : "encoding-type=url&";
  // libcurl 7.88 signs the parameters in the order given, which must be sorted.
  const std::string url =
      fmt::format("{}{}?{}{}list-type=2&prefix={}{}", location_.bucket_url(is_virtual_host),
                  is_virtual_host ? "/" : "",
                  token.empty() ? "" : "continuation-token=" + escape_for_url(token) + '&',
                  encoding, escape_for_url(wanted),
                  after.empty() ? "" : "&start-after=" + escape_for_url(location_.prefix + after));
  std::optional<ListingPage> parsed;
  send({.url = url, .max_reply_bytes = kMaxListingBytes}, [&](const HttpReply& reply) {
    parsed = is_success(reply) ? parse_listing(reply.body) : std::nullopt;
    return parsed && (token.empty() || parsed->next_token != token);
  });
  ListingPage page = std::move(parsed).value();
  std::erase_if(page.objects,
                [&](const Listed& object) { return !object.name.starts_with(wanted); });
  for (Listed& object : page.objects) {
    object.name.erase(0, location_.prefix.size());
  }
  return page;
}

void S3Bucket::remove(const std::string& name) {
  send({.method = "DELETE", .url = url_of(name)},
       [](const HttpReply& reply) { return is_success(reply) || is_missing(reply); });
}

HttpReply S3Bucket::send(const HttpRequest& request, const Accept& accept) {
  const auto deadline = std::chrono::steady_clock::now() + patience_;
  for (int tries = 1;; ++tries) {
    HttpReply reply = send_once(request);
    if (accept(reply)) {
      is_down_ = false;
      return reply;
    }
    const std::string failure =
        fmt::format("cannot use {} at {}: {}", location_.url(), location_.endpoint, explain(reply));
    if (parse_error(reply.body).code == "InvalidObjectState") {
      throw Withheld(fmt::format("{} ({})", failure, request.url));
    }
    // Someone has to make room or set a clock, so another try at once is of no use.
    if (is_over_quota(reply)) {
      throw OverQuota(failure);
    }
    if (parse_error(reply.body).code == "RequestTimeTooSkewed") {
      throw Outage(failure);
    }
    if (!may_pass(reply)) {
      throw Error(EREMOTEIO, failure);
    }
    const bool is_late = std::chrono::steady_clock::now() >= deadline;
    if (line_.is_hung_up ||
        (is_down_ ? is_late || tries >= kTriesInAnOutage : is_late && tries >= kLeastTries)) {
      is_down_ = true;
      throw Outage(failure);
    }
    pause_before_try(tries);
  }
}

HttpReply S3Bucket::send_once(const HttpRequest& request) {
  Lock lock(mutex_);
  if (idle_.empty()) {
    idle_.push_back(std::make_unique<Connection>(line_, patience_));
  }
  std::unique_ptr<Connection> connection = std::move(idle_.back());
  idle_.pop_back();
  lock.unlock();
  const Credentials credentials = credentials_.load();
  HttpReply reply = connection->send(request, credentials);
  if (is_success(reply)) {
    credentials_.note_accepted(credentials);
  } else if (may_be_for_the_keys(reply)) {
    if (const std::optional<Credentials> earlier = credentials_.note_refused(credentials)) {
      if (HttpReply second = connection->send(request, *earlier); !may_be_for_the_keys(second)) {
        reply = std::move(second);
      }
    }
  }
  const Lock again(mutex_);
  idle_.push_back(std::move(connection));
  return reply;
}

}  // namespace dedupfs::store
