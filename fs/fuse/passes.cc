#include "fs/fuse/passes.h"

#include <unistd.h>

#include <algorithm>

namespace dedupfs::fs::fuse {
namespace {

// A command that is killed leaves its pass behind.
constexpr size_t kMostPasses = 1024;

}  // namespace

bool may_control(const Caller& caller) { return caller.is_root() || caller.uid == ::geteuid(); }

Pass Pass::for_all() {
  Pass pass;
  pass.is_for_all_ = true;
  return pass;
}

void Pass::add(Node node, store::Access access) {
  shown_.insert({{node.serial(), access}, {node.serial(), store::Access::kReadOnly}});
}

bool Pass::allows(Node node, store::Access access) const {
  return is_for_all_ || shown_.contains({node.serial(), access});
}

void Passes::add(std::string_view token, Node node, store::Access access) {
  const Lock lock(mutex_);
  auto entry = find(token);
  if (entry == newest_first_.end()) {
    newest_first_.resize(std::min(newest_first_.size(), kMostPasses - 1));
    entry = newest_first_.emplace(newest_first_.begin(), token, Pass());
  }
  entry->second.add(node, access);
}

Pass Passes::take(std::string_view token) {
  const Lock lock(mutex_);
  const auto entry = find(token);
  if (entry == newest_first_.end()) {
    return {};
  }
  Pass pass = std::move(entry->second);
  newest_first_.erase(entry);
  return pass;
}

Passes::Entries::iterator Passes::find(std::string_view token) {
  return std::find_if(newest_first_.begin(), newest_first_.end(),
                      [&](const auto& entry) { return entry.first == token; });
}

}  // namespace dedupfs::fs::fuse
