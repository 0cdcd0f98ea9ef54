#include "fs/tree/directory_edit.h"

#include "fs/versions/snapshots.h"

namespace dedupfs::fs {

bool is_valid_name(std::string_view name) {
  return !name.empty() && name != "." && name != ".." &&
         name.find_first_of(std::string_view("/\0", 2)) == std::string_view::npos;
}

void require_short_name(std::string_view name) {
  if (name.size() > kMaxNameBytes) {
    throw Error(ENAMETOOLONG);
  }
}

Inode directory_to_edit(store::Tables& tables, InodeId directory, std::string_view name) {
  require_short_name(name);
  if (!is_valid_name(name)) {
    throw Error(EINVAL);
  }
  if (directory == kRootInode && name == kSnapshotsName) {
    throw Error(EROFS);
  }
  Inode inode = tables.inodes.get(directory);
  if (!inode.is_directory()) {
    throw Error(ENOTDIR);
  }
  if (inode.links == 0) {
    throw Error(ENOENT);
  }
  return inode;
}

store::Entry existing_entry(store::Tables& tables, InodeId directory, std::string_view name) {
  std::optional<store::Entry> entry = tables.entries.find(directory, name);
  if (!entry) {
    throw Error(ENOENT);
  }
  return *std::move(entry);
}

void require_free_name(store::Tables& tables, InodeId directory, std::string_view name) {
  if (tables.entries.find(directory, name)) {
    throw Error(EEXIST);
  }
}

void require_empty(store::Tables& tables, InodeId directory) {
  if (!tables.entries.list(directory, 0, 1).empty()) {
    throw Error(ENOTEMPTY);
  }
}

void require_room_for_link(const Inode& inode) {
  if (inode.links >= kMaxLinks) {
    throw Error(EMLINK);
  }
}

void require_room_for_inode(const store::Tables& tables) {
  if (tables.counters.next_inode >> Node::kInodeBits != 0) {
    throw Error(ENOSPC);
  }
}

void touch_directory(store::Tables& tables, InodeId directory, int subdirectories, Timestamp now) {
  Inode inode = tables.inodes.get(directory);
  inode.links += subdirectories;
  inode.mtime = inode.ctime = now;
  tables.inodes.update(inode);
}

void drop_link(Core& core, store::Tables& tables, Inode inode, Timestamp now) {
  inode.links = inode.is_directory() ? 0 : inode.links - 1;
  inode.ctime = now;
  tables.inodes.update(inode);
  if (inode.links == 0) {
    core.lifetimes.note_orphan(inode.id);
  }
}

}  // namespace dedupfs::fs
