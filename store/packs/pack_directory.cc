#include "store/packs/pack_directory.h"

namespace dedupfs::store {

std::string PackDirectory::path_of(const Digest& name) const {
  const std::string hex = to_hex(name);
  return root_.native() + '/' + hex.substr(0, 2) + '/' + hex;
}

void PackDirectory::put(const Digest& name, const Path& file) {
  const Path path = path_of(name);
  std::atomic<bool>& is_durable = durable_folders_[name.front()];
  if (make_directory(disk_, path.parent_path()) || !is_durable) {
    is_durable = false;
    sync_directory(disk_, root_);
    is_durable = true;
  }
  rename_durably(disk_, file, path);
}

std::optional<Bytes> PackDirectory::get(const Pack& pack, uint64_t offset, size_t length,
                                        Reach /*reach*/) {
  std::optional<Bytes> bytes;
  runs_without(ENOENT,
               [&] { bytes = recent_.open(path_of(pack.key().name))->read(offset, length); });
  return bytes;
}

void PackDirectory::list(const Visit& visit) {
  if (!exists(root_)) {
    return;
  }
  for (const auto& file : std::filesystem::recursive_directory_iterator(root_)) {
    const std::optional<Digest> name = parse_digest(file.path().filename().native());
    if (name && file.path() == path_of(*name) && file.is_regular_file()) {
      visit({*name}, file.file_size());
    }
  }
}

void PackDirectory::remove(const PackKey& key) {
  const Path path = path_of(key.name);
  if (remove_file(disk_, path)) {
    recent_.close_all();
  }
  // An earlier try may have removed it, and failed here.
  runs_without(ENOENT, [&] { sync_directory(disk_, path.parent_path()); });
}

}  // namespace dedupfs::store
