#include "store/packs/pack_directory.h"

namespace dedupfs::store {

std::string PackDirectory::path_of(const Digest& name) const {
  const std::string hex = to_hex(name);
  return root_.native() + '/' + hex.substr(0, 2) + '/' + hex;
}

void PackDirectory::make_folder_for(const Digest& name) {
  const Path folder = Path(path_of(name)).parent_path();
  std::atomic<bool>& is_durable = durable_folders_[name.front()];
  if (!is_durable || !exists(folder)) {
    is_durable = false;
    make_directory(disk_, folder);
    sync_directory(disk_, root_);
    is_durable = true;
  }
}

void PackDirectory::put(const Digest& name, const Path& file) {
  make_folder_for(name);
  rename_durably(disk_, file, path_of(name));
}

std::optional<Bytes> PackDirectory::get(const Pack& pack, uint64_t offset, size_t length,
                                        Reach /*reach*/) {
  try {
    return recent_.open(path_of(pack.key().name))->read(offset, length);
  } catch (const Error& error) {
    if (error.code() == ENOENT) {
      return std::nullopt;
    }
    if (means_unreadable(error.code())) {
      throw Damage(error.what());
    }
    throw;
  }
}

void PackDirectory::fetch(const Pack& pack, uint64_t begin, uint64_t end) {
  const PackStreams::Range range = streams_.widen(pack.id, {begin, end});
  advise(&File::start_reading, pack, range.begin, std::min(range.end, pack.size_bytes));
}

void PackDirectory::let_go(const Pack& pack, uint64_t begin, uint64_t end) {
  advise(&File::drop_from_cache, pack, begin, end);
}

void PackDirectory::advise(Advice advice, const Pack& pack, uint64_t begin, uint64_t end) {
  try {
    if (pack.name && begin < end) {
      std::invoke(advice, recent_.open(path_of(*pack.name)), begin, end);
    }
  } catch (const Error&) {
    return;  // A read will meet this.
  }
}

// A pack whose inode is damaged is left out, as a missing one is.
void PackDirectory::list(const Visit& visit) {
  if (!exists(root_)) {
    return;
  }
  for (const auto& file : std::filesystem::recursive_directory_iterator(root_)) {
    const std::optional<Digest> name = parse_digest(file.path().filename().native());
    if (std::error_code failure; name && file.path() == path_of(*name)) {
      const uint64_t size_bytes = file.file_size(failure);
      if (!failure) {
        visit({*name}, size_bytes);
      } else if (!means_unreadable(failure.value()) && file.is_regular_file()) {
        throw Error(failure.value(), "cannot examine " + file.path().native());
      }
    }
  }
}

void PackDirectory::remove_empty_folders() {
  for (const Path& folder : list_directory(root_)) {
    if (std::error_code failure; folder.filename().native().size() == 2 &&
                                 is_directory(folder, failure) && is_empty(folder, failure)) {
      disk_.unlink(folder.c_str());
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
