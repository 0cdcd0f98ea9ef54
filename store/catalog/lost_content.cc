#include "store/catalog/lost_content.h"

#include <fmt/core.h>

#include <algorithm>

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

void raise_to(uint64_t& size_bytes, uint64_t least) { size_bytes = std::max(size_bytes, least); }

}  // namespace

void LostContent::note_change(InodeId file, uint64_t size_bytes) {
  const Lock lock(mutex_);
  raise_to(changed_[file], size_bytes);
}

void LostContent::note_commit() {
  const Lock lock(mutex_);
  changed_ = {};
}

void LostContent::note_lost_batch() {
  const Lock lock(mutex_);
  for (const auto& [file, size_bytes] : std::exchange(changed_, {})) {
    raise_to(lost_[file], size_bytes);
  }
  has_any_ = !lost_.empty();
}

void LostContent::note_loss(InodeId file, uint64_t size_bytes) {
  const Lock lock(mutex_);
  raise_to(lost_[file], size_bytes);
  has_any_ = true;
}

std::optional<uint64_t> LostContent::size_if_lost(InodeId file) {
  if (!has_any_) {
    return std::nullopt;
  }
  const Lock lock(mutex_);
  const auto found = lost_.find(file);
  return found == lost_.end() ? std::nullopt : std::optional(found->second);
}

void LostContent::require_whole(InodeId file) {
  if (size_if_lost(file)) {
    throw Error(EIO, fmt::format("what was last written to inode {} is lost", number(file)));
  }
}

}  // namespace dedupfs::store
