#include "store/objects/known_hosts.h"

#include <fmt/core.h>
#include <sys/mman.h>

#include <algorithm>
#include <set>
#include <sstream>

#include "store/disk/shell.h"

namespace dedupfs::store {
namespace {

std::string quoted_for_shell(std::string_view word) {
  std::string text = "'";
  for (const char letter : word) {
    text += letter == '\'' ? std::string("'\\''") : std::string{letter};
  }
  return text + '\'';
}

std::string name_in_known_hosts(const std::string& server) {
  std::string host = server.substr(std::max(server.find("//") + 2, server.rfind('@') + 1));
  std::string port = "22";
  if (const size_t colon = host.rfind(':'); colon != std::string::npos && !host.ends_with(']')) {
    port = host.substr(colon + 1);
    host.erase(colon);
  }
  std::erase_if(host, [](char letter) { return letter == '[' || letter == ']'; });
  return port == "22" ? host : fmt::format("[{}]:{}", host, port);
}

std::string usable_lines(const std::string& name, const std::string& found) {
  std::vector<std::pair<std::string, std::string>> keys;
  std::set<std::string> revoked;
  std::istringstream lines(found);
  for (std::string line; std::getline(lines, line);) {
    std::array<std::string, 4> words;
    std::istringstream(line) >> words[0] >> words[1] >> words[2] >> words[3];
    if (words[0] == "@revoked") {
      revoked.insert(words[3]);
    } else if (!line.starts_with('#') && !line.starts_with('@')) {
      keys.emplace_back(words[1], words[2]);
    }
  }
  std::string text;
  for (const char* best : {"ssh-ed25519", "ecdsa-sha2-", "ssh-rsa"}) {
    for (const auto& [kind, key] : keys) {
      if (kind.starts_with(best) && !revoked.contains(key)) {
        text += fmt::format("{} {} {}\n", name, kind, key);
      }
    }
  }
  return text;
}

}  // namespace

KnownHosts::KnownHosts(const std::string& server, const Path& file) : path_(file) {
  const std::string name = name_in_known_hosts(server);
  std::string lower = name;
  std::ranges::transform(name, lower.begin(), [](unsigned char one) { return std::tolower(one); });
  // As for ssh, a line with no port serves where there is none with it.
  const std::string bare = lower.starts_with('[') ? lower.substr(1, lower.rfind(']') - 1) : lower;
  const std::string command =
      fmt::format(R"sh(
      command -v ssh-keygen >/dev/null || exit 0
      look() {{ for file in {} /etc/ssh/ssh_known_hosts; do ssh-keygen -F "$1" -f "$file"; done; }}
      exec 2>/dev/null
      echo '#'
      keys=$(look {})
      echo "$keys"
      echo "$keys" | grep -q '^[^#@]' || look {} || true)sh",
                  quoted_for_shell(file.native()), quoted_for_shell(lower), quoted_for_shell(bare));
  const std::string found = output_of("ssh-keygen", command, "/", std::chrono::seconds(30), kMiB);
  if (found.empty()) {
    return;
  }
  const std::string text = usable_lines(name, found);
  memory_ = Descriptor(::memfd_create("known_hosts", MFD_CLOEXEC));
  throw_errno_if(!memory_ || ::write(memory_.get(), text.data(), text.size()) != std::ssize(text),
                 "copy", file.native());
  path_ = fmt::format("/proc/self/fd/{}", memory_.get());
}

}  // namespace dedupfs::store
