#include "store/packs/pack_directory.h"

#include <charconv>
#include <optional>

namespace dedupfs::store {
namespace {

std::optional<Digest> parse_name(const std::string& hex) {
  Digest name{};
  for (size_t i = 0; i < name.size() && 2 * i + 2 <= hex.size(); ++i) {
    std::from_chars(&hex[2 * i], &hex[2 * i + 2], name[i], 16);
  }
  return to_hex(name) == hex ? std::optional(name) : std::nullopt;
}

}  // namespace

std::string PackDirectory::path_of(const Digest& name) const {
  const std::string hex = to_hex(name);
  return root_.native() + '/' + hex.substr(0, 2) + '/' + hex;
}

void PackDirectory::put(const Digest& name, const Path& file) {
  const Path path = path_of(name);
  if (make_directory(disk_, path.parent_path())) {
    sync_directory(disk_, root_);
  }
  rename_file(disk_, file, path);
  sync_directory(disk_, path.parent_path());
}

Bytes PackDirectory::get(const Digest& name, uint64_t offset, size_t length) {
  return recent_.open(path_of(name))->read(offset, length);
}

void PackDirectory::list(
    const std::function<void(const Digest& name, uint64_t size_bytes)>& visit) {
  if (!exists(root_)) {
    return;
  }
  for (const auto& file : std::filesystem::recursive_directory_iterator(root_)) {
    const std::optional<Digest> name = parse_name(file.path().filename());
    if (name && file.path() == path_of(*name) && file.is_regular_file()) {
      visit(*name, file.file_size());
    }
  }
}

void PackDirectory::remove(const Digest& name) {
  const Path path = path_of(name);
  if (remove_file(disk_, path)) {
    recent_.close_all();
    sync_directory(disk_, path.parent_path());
  }
}

}  // namespace dedupfs::store
