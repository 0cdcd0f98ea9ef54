#include "store/remote/packs/doubts.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <sstream>

namespace dedupfs::store {
namespace {

constexpr std::array<std::string_view, 2> kDoubtNames = {"unread", "failed"};

// It bounds what a damaged line can cost.
constexpr int64_t kLongestRun = 256;

std::string lines_for(std::string_view name, const std::set<PackId>& packs) {
  std::string lines;
  for (auto next = packs.begin(); next != packs.end();) {
    const int64_t first = number(*next);
    int64_t count = 0;
    for (; next != packs.end() && number(*next) == first + count && count < kLongestRun; ++next) {
      ++count;
    }
    lines += fmt::format("{} {} {}\n", name, first, count);
  }
  return lines;
}

}  // namespace

Doubts::Doubts(const LocalDisk& local) : disk_(local.disk), path_(local.layout.doubts()) {
  if (!exists(path_)) {
    return;
  }
  Bytes bytes(file_size(path_));
  File(disk_, path_, O_RDONLY).read_around_damage(0, bytes);
  std::istringstream words{std::string(as_text(bytes))};
  uint64_t first = 0;
  int64_t count = 0;
  for (std::string name; words >> name >> first >> count;) {
    for (int64_t i = 0; i < std::min(count, kLongestRun); ++i) {
      packs_[name == kDoubtNames[kFailed] ? kFailed : kSharedUnread].insert(
          PackId{static_cast<int64_t>(first + i)});
    }
  }
}

void Doubts::note(Kind kind, PackId pack) {
  const Lock lock(mutex_);
  changes_ += packs_[kind].insert(pack).second ? 1 : 0;
}

void Doubts::forget(Kind kind, PackId pack) {
  const Lock lock(mutex_);
  changes_ += packs_[kind].erase(pack);
}

bool Doubts::has(Kind kind, PackId pack) {
  const Lock lock(mutex_);
  return packs_[kind].contains(pack);
}

std::set<PackId> Doubts::all(Kind kind) {
  const Lock lock(mutex_);
  return packs_[kind];
}

void Doubts::save() {
  Lock lock(mutex_);
  const uint64_t changes = changes_;
  if (changes == saved_changes_) {
    return;
  }
  std::string text;
  for (const Kind kind : {kSharedUnread, kFailed}) {
    text += lines_for(kDoubtNames[kind], packs_[kind]);
  }
  lock.unlock();
  replace_file(disk_, path_, as_bytes(text));
  const Lock again(mutex_);
  saved_changes_ = changes;
}

}  // namespace dedupfs::store
