#include "store/objects/credential_process.h"

#include <cstring>
#include <ctime>

#include "store/disk/shell.h"
#include "store/format/checked_json.h"

namespace dedupfs::store {
namespace {

constexpr std::chrono::seconds kLongestProcessRun(30);
constexpr std::chrono::seconds kRestBetweenRuns(2);
constexpr int kRestPerRunTime = 4;
constexpr time_t kSecondsBeforeExpiry = 300;

// As in 2030-01-31T12:00:00.5+01:00. With no zone it is UTC.
time_t parse_expiration(const std::string& text) {
  tm time{};
  const char* rest = ::strptime(text.c_str(), "%Y-%m-%dT%H:%M:%S", &time);
  if (rest != nullptr) {
    rest += std::strspn(rest, ".0123456789");
    rest = *rest == '\0' ? rest : ::strptime(rest, "%z", &time);
  }
  refuse_if(rest == nullptr || *rest != '\0', EINVAL,
            "credential_process printed an Expiration that is not an ISO 8601 time");
  const long offset_s = time.tm_gmtoff;
  return ::timegm(&time) - offset_s;
}

std::pair<AwsSettings, time_t> parse_keys_and_expiry(const std::string& output) {
  const Json json = Json::parse(output, nullptr, false);
  const auto field = [&](const char* name) {
    return json.contains(name) && json[name].is_string() ? json[name].get<std::string>() : "";
  };
  refuse_if(
      !json.contains("Version") || json["Version"] != 1 || field("AccessKeyId").empty() ||
          field("SecretAccessKey").empty(),
      EINVAL,
      "credential_process did not print JSON with Version 1, AccessKeyId and SecretAccessKey");
  return {{{"aws_access_key_id", field("AccessKeyId")},
           {"aws_secret_access_key", field("SecretAccessKey")},
           {"aws_session_token", field("SessionToken")}},
          field("Expiration").empty() ? std::numeric_limits<time_t>::max()
                                      : parse_expiration(field("Expiration"))};
}

}  // namespace

AwsSettings CredentialProcess::keys(const std::string& command, const Path& directory) {
  const Lock lock(mutex_);
  if (command != command_ || (::time(nullptr) >= stale_at_s_ && Clock::now() >= rests_until_)) {
    command_ = command;
    const Clock::time_point start = Clock::now();
    try {
      std::tie(keys_, stale_at_s_) = parse_keys_and_expiry(
          output_of("credential_process", command, directory, kLongestProcessRun, kMaxJsonBytes));
      stale_at_s_ -= kSecondsBeforeExpiry;
      failure_.reset();
    } catch (const Error& error) {
      failure_ = error;
      stale_at_s_ = 0;
    }
    // One that hangs must not hold up most requests.
    rests_until_ = Clock::now() + kRestBetweenRuns + kRestPerRunTime * (Clock::now() - start);
  }
  return failure_ ? throw Error(*failure_) : keys_;
}

void CredentialProcess::expire() {
  const Lock lock(mutex_);
  stale_at_s_ = 0;
}

}  // namespace dedupfs::store
