#include "store/objects/credentials.h"

#include <fmt/core.h>
#include <ini.h>
#include <pwd.h>

#include <algorithm>
#include <map>
#include <mutex>

#include "store/base/error.h"
#include "store/disk/text_file.h"

namespace dedupfs::store {
namespace {

constexpr size_t kMaxAwsFileBytes = 256 * kKiB;

using Settings = std::map<std::string, std::string>;

std::string variable(const char* name, const std::string& otherwise = "") {
  const char* value = std::getenv(name);
  return value != nullptr && *value != '\0' ? value : otherwise;
}

// mount(8) and systemd leave HOME unset.
Path home_directory() {
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> strings{};
  ::getpwuid_r(::geteuid(), &entry, strings.data(), strings.size(), &found);
  return variable("HOME", found != nullptr ? found->pw_dir : "/");
}

Settings read_section(const Path& path, const std::string& section) {
  static std::once_flag configured;
  std::call_once(configured, [] {
    ini_max_line = 16 * kKiB;  // Session tokens are long.
    ini_allow_multiline = false;
  });
  std::string text;
  runs_without(ENOENT, [&] { text = read_text_file(path, kMaxAwsFileBytes); });
  std::map<std::string, Settings> sections;
  const auto note = [](void* into, const char* heading, const char* name, const char* value) {
    std::string key = name;
    std::transform(key.begin(), key.end(), key.begin(),
                   [](unsigned char c) { return std::tolower(c); });
    (*static_cast<decltype(sections)*>(into))[heading][key] = value;
    return 1;
  };
  if (const int bad_line = ini_parse_string(text.c_str(), note, &sections); bad_line != 0) {
    throw Error(EINVAL, fmt::format("line {} of {} is neither [PROFILE] nor NAME = VALUE", bad_line,
                                    path.native()));
  }
  return sections[section];
}

// These go into HTTP headers.
void require_one_word(std::string_view what, const std::string& value) {
  if (!std::all_of(value.begin(), value.end(), [](char c) { return c > ' ' && c <= '~'; })) {
    throw Error(EINVAL, fmt::format("the AWS {} has a space or a strange character in it", what));
  }
}

Credentials find_credentials(const Path& directory) {
  const Path aws = home_directory() / ".aws";
  const Path keys_file = directory / variable("AWS_SHARED_CREDENTIALS_FILE", aws / "credentials");
  const std::string profile = variable("AWS_PROFILE", "default");
  Settings config = read_section(directory / variable("AWS_CONFIG_FILE", aws / "config"),
                                 profile == "default" ? profile : "profile " + profile);
  Settings keys = {{"aws_access_key_id", variable("AWS_ACCESS_KEY_ID")},
                   {"aws_secret_access_key", variable("AWS_SECRET_ACCESS_KEY")},
                   {"aws_session_token", variable("AWS_SESSION_TOKEN")}};
  if (keys["aws_access_key_id"].empty()) {
    keys = read_section(keys_file, profile);
    if (keys.contains("region")) {
      config["region"] = keys["region"];
    }
  }
  if (keys["aws_access_key_id"].empty()) {
    keys = config;
  }
  if (keys["aws_access_key_id"].empty() || keys["aws_secret_access_key"].empty()) {
    throw Error(EINVAL, fmt::format("there are no S3 credentials: set AWS_ACCESS_KEY_ID and "
                                    "AWS_SECRET_ACCESS_KEY, or give both under [{}] in {}",
                                    profile, keys_file.native()));
  }
  const std::string region =
      variable("AWS_REGION", variable("AWS_DEFAULT_REGION", config["region"]));
  const std::string ca_bundle = variable("AWS_CA_BUNDLE", config["ca_bundle"]);
  return {.access_key = keys["aws_access_key_id"],
          .secret_key = keys["aws_secret_access_key"],
          .session_token = keys["aws_session_token"],
          .region = region.empty() ? "us-east-1" : region,
          .ca_bundle = ca_bundle.empty() ? Path() : directory / ca_bundle};
}

}  // namespace

Path CredentialSource::starting_directory() {
  std::error_code deleted;
  return std::filesystem::current_path(deleted);
}

Credentials CredentialSource::load() const {
  try {
    Credentials credentials = find_credentials(directory_);
    require_one_word("access key", credentials.access_key);
    require_one_word("secret key", credentials.secret_key);
    require_one_word("session token", credentials.session_token);
    require_one_word("region", credentials.region);
    return credentials;
  } catch (const Error& error) {
    throw Error(EREMOTEIO, error.what());
  }
}

}  // namespace dedupfs::store
