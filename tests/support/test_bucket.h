#pragma once

#include <map>
#include <mutex>

#include "store/disk/file.h"
#include "store/remote/options.h"

namespace dedupfs::test {

// Objects in memory, whose requests a test can watch, fail or put off.
class TestBucket {
 public:
  using Objects = std::map<std::string, Bytes>;
  enum class Request { kPut, kGet, kList, kRemove };

  enum class Fate {
    kServed,
    kLost,       // an Outage
    kReplyLost,  // an Outage, but it takes effect
    kDelayed,    // an Outage, and it takes effect in `deliver_delayed`
    kRefused,
    kArchived,
    kWithheld,  // a GET finds nothing
    kOverQuota
  };

  // Is asked before each request, from the thread that makes it.
  using Hook = std::function<Fate(Request request, const std::string& name)>;

  explicit TestBucket(Objects objects = {}) : objects_(std::move(objects)) {}

  // For one machine, whose requests alone go through `hook`. This must outlive their use.
  store::RemoteOptions options(Hook hook = nullptr, const std::string& passphrase = "sesame");

  Objects objects();
  std::vector<std::string> names(std::string_view prefix);
  uint64_t bytes_in(std::string_view prefix);
  void change(const std::function<void(Objects&)>& change);
  void deliver_delayed();

  // As files of the same names. Loading replaces all that it had.
  void save_to(const store::Path& directory);
  void load_from(const store::Path& directory);

 private:
  class Line;

  std::mutex mutex_;
  Objects objects_;
  std::vector<std::function<void(Objects&)>> delayed_;
};

}  // namespace dedupfs::test
