#include "store/remote/packs/trash.h"

#include <fcntl.h>

#include <algorithm>

namespace dedupfs::store {

Trash::Trash(Disk& disk, Path directory) : disk_(disk), directory_(std::move(directory)) {
  for (const Path& file : list_directory(directory_)) {
    const std::string stamp_text = file.extension();
    const std::optional<PackKey> key = parse_pack_object(kPacksPrefix + file.stem().native());
    const std::optional<Stamp> stamp = Stamp::parse(stamp_text.empty() ? "" : stamp_text.substr(1));
    if (key && stamp) {
      items_[key->name] = {*key, *stamp};
    }
  }
}

Path Trash::path_of(const Item& item) const {
  return directory_ / Path(pack_object(item.key)).filename() += '.' + item.last_stamp.text();
}

void Trash::add(const PackKey& key, const Stamp& last_stamp) {
  const Lock lock(mutex_);
  if (items_.contains(key.name)) {
    return;
  }
  if (items_.empty()) {
    make_directory_durably(disk_, directory_);
  }
  const Item item{key, last_stamp};
  const File made(disk_, path_of(item), O_WRONLY | O_CREAT);
  sync_directory(disk_, directory_);
  items_[key.name] = item;
}

std::vector<PackKey> Trash::unnamed_by(const std::vector<BucketCopy>& kept) {
  const Lock lock(mutex_);
  std::vector<PackKey> keys;
  for (const auto& [name, item] : items_) {
    if (!item.is_named_by(kept)) {
      keys.push_back(item.key);
    }
  }
  const auto is_older = [this](const PackKey& a, const PackKey& b) REQUIRES(mutex_) {
    return items_.at(a.name).last_stamp < items_.at(b.name).last_stamp;
  };
  std::stable_sort(keys.begin(), keys.end(), is_older);
  return keys;
}

std::vector<PackKey> Trash::all() {
  const Lock lock(mutex_);
  std::vector<PackKey> keys;
  keys.reserve(items_.size());
  for (const auto& [name, item] : items_) {
    keys.push_back(item.key);
  }
  return keys;
}

void Trash::forget(const PackKey& key) {
  const Lock lock(mutex_);
  if (const auto found = items_.find(key.name); found != items_.end()) {
    remove_file(disk_, path_of(found->second));
    items_.erase(found);
  }
}

void Trash::forget_all() {
  const Lock lock(mutex_);
  if (exists(directory_)) {
    remove_files_in(disk_, directory_);
    sync_directory(disk_, directory_);
  }
  items_.clear();
}

bool Trash::holds(const Digest& name) {
  const Lock lock(mutex_);
  return items_.contains(name);
}

bool Trash::is_named_by(const std::vector<BucketCopy>& kept) {
  const Lock lock(mutex_);
  return std::any_of(items_.begin(), items_.end(),
                     [&](const auto& entry) { return entry.second.is_named_by(kept); });
}

}  // namespace dedupfs::store
