#include "store/objects/credentials.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <pwd.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <atomic>
#include <deque>
#include <set>

namespace dedupfs::store {
namespace {

constexpr const char* kAccessKey = "aws_access_key_id";
constexpr const char* kSecretKey = "aws_secret_access_key";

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

Path with_home(const std::string& path) {
  return path.starts_with("~/") ? home_directory() / path.substr(2) : Path(path);
}

// It asks no daemon.
dev_t device_at(const Path& path) {
  struct statx status {};
  ::statx(AT_FDCWD, path.c_str(), AT_SYMLINK_NOFOLLOW | AT_STATX_DONT_SYNC, 0, &status);
  return makedev(status.stx_dev_major, status.stx_dev_minor);
}

// Unlike `canonical`, this follows links that lead to nothing yet. `device` is that of a mount on
// the directory, which may be bound elsewhere too, or 0.
bool passes_through(const Path& path, const Path& directory, dev_t device = 0) {
  constexpr int kMostLinks = 40;
  std::error_code unknown;
  const Path whole = absolute(path, unknown);
  std::deque<Path> names(whole.begin(), whole.end());
  Path reached;
  for (int links = 0; !names.empty() && links < kMostLinks;) {
    const Path name = std::move(names.front());
    names.pop_front();
    if (const Path target = read_symlink(reached / name, unknown); !target.empty()) {
      names.insert(names.begin(), target.begin(), target.end());
      ++links;
    } else if (!name.empty() && name != ".") {
      reached = name == ".." ? reached.parent_path() : reached / name;
      if (reached == directory || (device != 0 && device_at(reached) == device)) {
        return true;
      }
    }
  }
  return false;
}

// All but the device is set once, before any thread starts.
struct OwnMount {
  Path mountpoint;
  std::set<Path> held_files;
  std::atomic<dev_t> device = 0;
};

OwnMount& own_mount() {
  static OwnMount mount;
  return mount;
}

// A daemon leaves the directory that relative paths were meant for.
const Path& starting_directory() {
  static const Path directory = [] {
    std::error_code deleted;
    return std::filesystem::current_path(deleted);
  }();
  return directory;
}

bool is_on_own_mount(const Path& path) {
  const OwnMount& own = own_mount();
  return !own.mountpoint.empty() && !own.held_files.contains(path) &&
         passes_through(path, own.mountpoint, own.device);
}

// A link or a bind mount may have been made since the mount.
Path unless_on_own_mount(Path path) {
  if (is_on_own_mount(path)) {
    throw Error(EDEADLK, fmt::format("{} lies on the volume itself", path.native()));
  }
  return path;
}

struct FileVariable {
  std::string value() const { return variable(name, otherwise); }

  const char* name;
  const char* otherwise;
};

constexpr FileVariable kKeysFile{"AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"};
constexpr FileVariable kConfigFile{"AWS_CONFIG_FILE", "~/.aws/config"};
constexpr FileVariable kCertificates{"AWS_CA_BUNDLE", ""};

// These go into HTTP headers. A comment may follow one.
std::string one_word(std::string_view what, std::string value) {
  if (value.find('\n') != std::string::npos) {
    throw Error(EINVAL,
                fmt::format("the AWS {} runs on into the next line, which is indented", what));
  }
  const size_t end = value.find_first_of(" \t");
  const size_t next = value.find_first_not_of(" \t", end);
  if (next != std::string::npos && (value[next] == '#' || value[next] == ';')) {
    value.erase(end);
  }
  if (!std::all_of(value.begin(), value.end(),
                   [](char c) { return c > ' ' && c <= '~' && c != '"' && c != '\''; })) {
    throw Error(EINVAL,
                fmt::format("the AWS {} has a space, a quote or a strange character in it", what));
  }
  return value;
}

// One profile, as the environment and both files have it now.
class AwsProfile {
 public:
  AwsProfile(std::string chosen_name, std::string chosen_region)
      : chosen_name_(std::move(chosen_name)), chosen_region_(std::move(chosen_region)) {
    all_.merge(AwsSettings(config_));
  }

  // With no `process`, a profile that needs one has no credentials.
  Credentials credentials(CredentialProcess* process) {
    AwsSettings keys = find_keys(process);
    if (keys[kAccessKey].empty() || keys[kSecretKey].empty()) {
      throw Error(EINVAL,
                  fmt::format("there are no S3 credentials: {} under [{}] in {}",
                              chosen_name_.empty()
                                  ? "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give both"
                                  : "give the keys of the volume's profile",
                              name_, keys_file_.native()));
    }
    keys.try_emplace("aws_session_token", keys["aws_security_token"]);
    const std::string region = find_region();
    const std::string ca_bundle = variable(kCertificates.name, all_["ca_bundle"]);
    return {.access_key = one_word("access key", keys[kAccessKey]),
            .secret_key = one_word("secret key", keys[kSecretKey]),
            .session_token = one_word("session token", keys["aws_session_token"]),
            .region = one_word("region", region.empty() ? "us-east-1" : region),
            .ca_bundle = ca_bundle.empty() ? Path() : expanded(ca_bundle)};
  }

 private:
  static Path expanded(const std::string& path) {
    return unless_on_own_mount(starting_directory() / with_home(path));
  }

  std::string find_region() {
    if (!chosen_region_.empty()) {
      return chosen_region_;
    }
    return !chosen_name_.empty() && !all_["region"].empty()
               ? all_["region"]
               : variable("AWS_REGION", variable("AWS_DEFAULT_REGION", all_["region"]));
  }

  // In the order of the AWS tools. Where they would take another identity, none will do.
  AwsSettings find_keys(CredentialProcess* process) {
    if (chosen_name_.empty() && !variable("AWS_ACCESS_KEY_ID").empty()) {
      return {{kAccessKey, variable("AWS_ACCESS_KEY_ID")},
              {kSecretKey, variable("AWS_SECRET_ACCESS_KEY")},
              {"aws_session_token", variable("AWS_SESSION_TOKEN", variable("AWS_SECURITY_TOKEN"))}};
    }
    refuse_methods({"role_arn", "web_identity_token_file", "sso_account_id", "sso_role_name"});
    if (chosen_name_.empty()) {
      refuse_methods({"AWS_WEB_IDENTITY_TOKEN_FILE"});
    }
    if (!in_keys_file_[kAccessKey].empty()) {
      return in_keys_file_;
    }
    if (std::string command = all_["credential_process"]; !command.empty()) {
      std::replace(command.begin(), command.end(), '\n', ' ');
      const Path directory = is_on_own_mount(starting_directory()) ? "/" : starting_directory();
      return process != nullptr ? process->keys(command, directory) : AwsSettings();
    }
    if (config_[kAccessKey].empty()) {
      refuse_methods({"sso_session", "sso_start_url", "login_session", "credential_source",
                      "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
                      "AWS_CONTAINER_CREDENTIALS_FULL_URI"});
    }
    return config_;
  }

  void refuse_methods(std::initializer_list<const char*> methods) {
    for (const char* method : methods) {
      if (!(std::isupper(*method) != 0 ? variable(method) : all_[method]).empty()) {
        throw Error(ENOTSUP, fmt::format("the AWS profile {} takes its keys by {}, which is not "
                                         "supported: give it keys, or a credential_process",
                                         name_, method));
      }
    }
  }

  const std::string chosen_name_;
  const std::string chosen_region_;
  const std::string name_ =
      chosen_name_.empty() ? variable("AWS_PROFILE", variable("AWS_DEFAULT_PROFILE", "default"))
                           : chosen_name_;
  const Path keys_file_ = expanded(kKeysFile.value());
  AwsSettings in_keys_file_ = read_aws_profile(keys_file_, AwsFile::kCredentials, name_);
  AwsSettings config_ = read_aws_profile(expanded(kConfigFile.value()), AwsFile::kConfig, name_);
  AwsSettings all_ = in_keys_file_;
};

}  // namespace

std::vector<Descriptor> hold_aws_files_below(const Path& mountpoint) {
  own_mount().mountpoint = mountpoint;
  std::vector<Descriptor> held;
  for (const FileVariable& file : {kKeysFile, kConfigFile, kCertificates}) {
    if (const Path path = with_home(file.value());
        !path.empty() && passes_through(path, mountpoint)) {
      const Descriptor& opened = held.emplace_back(::open(path.c_str(), O_PATH | O_CLOEXEC));
      std::error_code no_proc;
      const Path descriptors = std::filesystem::canonical("/proc/self/fd", no_proc);
      const std::string place =
          opened && !no_proc ? descriptors / std::to_string(opened.get()) : "/dev/null";
      own_mount().held_files.insert(place);
      ::setenv(file.name, place.c_str(), 1);
    }
  }
  return held;
}

void keep_aws_files_off(dev_t device) { own_mount().device = device; }

CredentialSource::CredentialSource() { read_ahead(); }

void CredentialSource::choose(const std::string& profile, const std::string& region) {
  Lock lock(mutex_);
  if (profile != profile_ || region != region_) {
    profile_ = profile;
    region_ = region;
    last_good_.reset();
    lock.unlock();
    read_ahead();
  }
}

// The first request may come long after, and in the middle of a rotation.
void CredentialSource::read_ahead() {
  try {
    note_accepted(read(nullptr));
  } catch (const Error&) {
    // The first request tells.
  }
}

Credentials CredentialSource::read(CredentialProcess* process) {
  Lock lock(mutex_);
  std::string profile = profile_;
  std::string region = region_;
  lock.unlock();
  return AwsProfile(std::move(profile), std::move(region)).credentials(process);
}

Credentials CredentialSource::load() {
  try {
    return read(&process_);
  } catch (const Error& error) {
    const std::optional<Credentials> earlier = last_good();
    return earlier ? *earlier : throw Error(EREMOTEIO, error.what());
  }
}

void CredentialSource::note_accepted(const Credentials& credentials) {
  const Lock lock(mutex_);
  last_good_ = credentials;
}

std::optional<Credentials> CredentialSource::note_refused(const Credentials& credentials) {
  process_.expire();
  const std::optional<Credentials> earlier = last_good();
  return earlier == credentials ? std::nullopt : earlier;
}

std::optional<Credentials> CredentialSource::last_good() {
  const Lock lock(mutex_);
  return last_good_;
}

}  // namespace dedupfs::store
