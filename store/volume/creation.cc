#include "store/volume/creation.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>

#include "store/catalog/catalog.h"
#include "store/disk/reserve.h"
#include "store/disk/store_lock.h"

namespace dedupfs::store {
namespace {

namespace fs = std::filesystem;

// Whether `store` exists. Throws if it is not a directory, or cannot be reached.
bool directory_exists(const Path& store) {
  struct stat status {};
  if (::stat(store.c_str(), &status) != 0) {
    if (errno == ENOENT) {
      return false;
    }
    throw_errno("open", store.native());
  }
  if (!S_ISDIR(status.st_mode)) {
    throw Error(ENOTDIR, fmt::format("{} is not a directory", store.native()));
  }
  throw_errno_if(::access(store.c_str(), R_OK | X_OK) != 0, "open", store.native());
  return true;
}

Inode new_root() {
  const Timestamp now = Timestamp::now();
  return {.mode = S_IFDIR | 0755,
          .uid = ::geteuid(),
          .gid = ::getegid(),
          .links = 2,
          .parent = kRootInode,
          .atime = now,
          .mtime = now,
          .ctime = now};
}

// format.json comes last: it is what makes the rest a volume.
void populate(Disk& disk, const Layout& layout, const FillStore& fill) {
  throw_errno_if(::chmod(layout.root.c_str(), 0700) != 0, "set the mode of", layout.root.native());
  make_directory(disk, layout.chunks());
  make_directory(disk, layout.open_packs());
  sync_directory(disk, layout.chunks());
  const Format format = fill(layout);
  Reserve(disk, layout.reserve()).fit(0);
  replace_file(disk, layout.format(), as_bytes(encode_format(format)));
}

}  // namespace

bool is_vacant(const Path& store) {
  const auto is_lost_and_found = [](const fs::directory_entry& entry) {
    return entry.path().filename() == "lost+found";
  };
  return !directory_exists(store) ||
         std::all_of(fs::directory_iterator(store), fs::directory_iterator(), is_lost_and_found);
}

void require_volume(const Path& store) {
  const Layout layout{store};
  if (!directory_exists(store)) {
    throw Error(ENOENT, fmt::format("{} does not exist", store.native()));
  }
  if (fs::exists(layout.format())) {
    return;
  }
  std::string_view state = "holds other files";
  if (is_vacant(store)) {
    state = "is empty";
  } else if (fs::exists(layout.spare_format())) {
    state = "has lost its format.json, which fsck.dedupfs -y restores";
  } else if (fs::exists(layout.catalog())) {
    state = "has a catalog but no format.json";
  }
  throw Error(EINVAL, fmt::format("{} is not a dedupfs volume: it {}", store.native(), state));
}

void require_vacant(const Path& store) {
  if (!is_vacant(store)) {
    require_volume(store);
    throw Error(EEXIST, fmt::format("{} already holds a volume", store.native()));
  }
}

void create_catalog(Disk& disk, const Layout& layout) {
  Catalog::create(disk, layout.catalog(), new_root());
}

NewVolume create_volume(Disk& disk, const Path& store, const Format& format, const Log& log) {
  return create_store(disk, store, log, [&](const Layout& layout) {
    create_catalog(disk, layout);
    return format;
  });
}

NewVolume create_store(Disk& disk, const Path& store, const Log& log, const FillStore& fill) {
  require_vacant(store);
  const Layout layout{store};
  NewVolume volume{store};
  if (!make_directory(disk, store)) {
    volume.mode_before = fs::status(store).permissions();
  }
  const StoreLock lock(layout, log);
  require_vacant(store);
  try {
    populate(disk, layout, fill);
    if (!volume.mode_before && ::access((store / "..").c_str(), R_OK) == 0) {
      sync_directory(disk, store / "..");
    }
  } catch (...) {
    volume.erase();
    throw;
  }
  return volume;
}

void NewVolume::erase() const noexcept {
  const Layout layout{store};
  std::error_code ignored;
  for (const Path& path : {layout.format(), Path(layout.format().native() + ".new"), layout.wal(),
                           layout.catalog(), layout.reserve(), layout.open_packs(), layout.chunks(),
                           layout.remote_state(), Path(layout.remote_state().native() + ".new")}) {
    fs::remove(path, ignored);
  }
  fs::remove_all(layout.backups(), ignored);
  if (mode_before) {
    fs::permissions(store, *mode_before, ignored);
  } else {
    fs::remove(store, ignored);
  }
}

}  // namespace dedupfs::store
