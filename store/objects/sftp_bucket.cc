#include "store/objects/sftp_bucket.h"

#include <fmt/core.h>

#include <charconv>
#include <iterator>
#include <sstream>
#include <thread>

namespace dedupfs::store {
namespace {

using enum SftpReply::Outcome;

constexpr int kSftpTries = 3;

// As an operand of a command. The server takes a relative path from the home directory.
std::string quoted_path(std::string_view path) {
  std::string text = "\"";
  for (const char letter : path.substr(path.starts_with("/~/") ? 3 : 0)) {
    text += letter == '"' || letter == '\\' ? std::string{'\\', letter} : std::string{letter};
  }
  return text + '"';
}

}  // namespace

std::string SftpBucket::url_of(const std::string& name) const {
  return location().endpoint + escape_path(location().prefix + name);
}

void SftpBucket::make_folder(const std::string& folder) {
  const std::string path = location().prefix + folder;
  std::vector<std::string> commands;
  for (size_t end = path.starts_with("/~/") ? 2 : 0;
       (end = path.find('/', end + 1)) + 1 < path.size();) {
    commands.push_back("*mkdir " + quoted_path(path.substr(0, end)));  // The star lets it fail.
  }
  commands.push_back("mkdir " + quoted_path(path.substr(0, path.size() - 1)));
  require_done(run(commands));
}

// The lines are like those of `ls -l`. They are read from the end, since a user's name may have a
// space in it, and none of ours has.
bool SftpBucket::list_folder(const std::string& folder, const VisitEntry& visit) {
  const SftpReply reply = send({.url = url_of(folder)});
  if (reply.outcome == kMissing) {
    return false;
  }
  require_done(reply);
  std::istringstream lines{std::string(as_text(reply.body))};
  for (std::string line; std::getline(lines, line);) {
    std::istringstream text(line.substr(0, line.find(" -> ")));
    const std::vector<std::string> words{std::istream_iterator<std::string>(text), {}};
    constexpr size_t kSizeFromEnd = 5;
    if (words.size() <= kSizeFromEnd) {
      throw Error(EREMOTEIO, failure("the server does not list files as `ls -l` does"));
    }
    Entry entry{.name = words.back(), .is_folder = line.front() == 'd'};
    const std::string& size = words[words.size() - kSizeFromEnd];
    const char* end = size.data() + size.size();
    // Else it is none of ours, and must not be taken for an empty folder.
    entry.is_folder &= std::from_chars(size.data(), end, entry.size_bytes).ptr == end;
    if (entry.name != "." && entry.name != "..") {
      visit(entry);
    }
  }
  return true;
}

// SFTP does not tell a full disk from other failures, and does not rename over a file. libcurl does
// not report a write that fails only when the file is closed.
void SftpBucket::write(const std::string& draft, const std::string& name, ByteView content) {
  const auto path = [&](const std::string& below) {
    return quoted_path(location().prefix + below);
  };
  const auto rename = [&](const std::string& from, const std::string& to) {
    return fmt::format("rename {} {}", path(from), path(to));
  };
  SftpReply reply = send({.url = url_of(draft), .upload = content});
  if (reply.outcome == kDone && !content.empty() &&
      read(draft, content.size() - 1, 2) != Bytes{content.back()}) {
    reply = {kFailed, {}, "a file has come out short"};
  }
  if (reply.outcome == kFailed && run({"rm " + path(draft)}).outcome < kStalled) {
    throw OverQuota(failure(reply.failure + "; its disk may be full"));
  }
  require_done(reply);
  reply = run({rename(draft, name)});
  // The first rename proves that the draft is still there, and not already in the object's place.
  if (reply.outcome == kFailed) {
    reply = run({rename(draft, draft + "-new"), '*' + rename(name, draft + "-old"),
                 rename(draft + "-new", name), "*rm " + path(draft + "-old")});
  }
  require_done(reply);
}

std::optional<Bytes> SftpBucket::read(const std::string& name, uint64_t offset, size_t length) {
  SftpReply reply = send({.url = url_of(name),
                          .range = fmt::format("{}-{}", offset, offset + length - 1),
                          .max_reply_bytes = length});
  if (reply.outcome == kMissing) {
    return std::nullopt;
  }
  if (reply.outcome != kPastTheEnd) {
    require_done(reply);
  }
  return std::move(reply.body);
}

void SftpBucket::remove(const std::string& name) {
  if (const SftpReply reply = run({"rm " + quoted_path(location().prefix + name)});
      reply.outcome != kMissing) {
    require_done(reply);
  }
}

SftpReply SftpBucket::run(std::vector<std::string> commands) {
  return send({.url = location().endpoint + '/', .commands = std::move(commands)});
}

SftpReply SftpBucket::send(const SftpRequest& request) {
  std::unique_ptr<SftpConnection> connection;
  if (const Lock lock(mutex_); !idle_.empty()) {
    connection = std::move(idle_.back());
    idle_.pop_back();
  }
  if (!connection) {
    connection = std::make_unique<SftpConnection>(location().endpoint, line(), patience_);
  }
  SftpReply reply = connection->send(request);
  for (int tries = 1; reply.outcome == kFailed && tries < kSftpTries && !line().is_hung_up;
       ++tries) {
    std::this_thread::sleep_for(std::chrono::seconds(tries - 1));
    reply = connection->send(request);
  }
  const Lock lock(mutex_);
  idle_.push_back(std::move(connection));
  return reply;
}

void SftpBucket::require_done(const SftpReply& reply) const {
  if (reply.outcome == kRefused) {
    throw Error(EREMOTEIO, failure(reply.failure));
  }
  if (reply.outcome != kDone) {
    throw Outage(failure(reply.failure));
  }
}

}  // namespace dedupfs::store
