#include "fs/tree/directory_edit.h"

#include "fs/versions/snapshots.h"

namespace dedupfs::fs {

bool is_valid_name(std::string_view name) {
  return !name.empty() && name != "." && name != ".." &&
         name.find_first_of(std::string_view("/\0", 2)) == std::string_view::npos;
}

void require_short_name(std::string_view name) {
  refuse_if(name.size() > kMaxNameBytes, ENAMETOOLONG);
}

Inode directory_to_edit(const store::Tables& tables, InodeId directory, std::string_view name) {
  require_short_name(name);
  refuse_if(!is_valid_name(name), EINVAL);
  refuse_if(directory == kRootInode && name == kSnapshotsName, EROFS);
  Inode inode = tables.inodes.get(directory);
  refuse_if(!inode.is_directory(), ENOTDIR);
  refuse_if(inode.links == 0, ENOENT);
  return inode;
}

store::Entry existing_entry(const store::Tables& tables, InodeId directory, std::string_view name) {
  std::optional<store::Entry> entry = tables.entries.find(directory, name);
  refuse_if(!entry, ENOENT);
  return *std::move(entry);
}

void require_free_name(const store::Tables& tables, InodeId directory, std::string_view name) {
  refuse_if(tables.entries.find(directory, name).has_value(), EEXIST);
}

void require_empty(const store::Tables& tables, InodeId directory) {
  refuse_if(!tables.entries.list(directory, 0, 1).empty(), ENOTEMPTY);
}

void require_room_for_link(const Inode& inode) { refuse_if(inode.links >= kMaxLinks, EMLINK); }

void require_room_for_inode(const store::Tables& tables) {
  refuse_if(tables.counters.next_inode >> Node::kInodeBits != 0, ENOSPC);
}

void touch_directory(Tree& tree, store::Tables& tables, InodeId directory, int subdirectories,
                     Timestamp now) {
  Inode inode = tables.inodes.get(directory);
  inode.links += subdirectories;
  inode.mtime = inode.ctime = now;
  tables.inodes.update(inode);
  tree.lost_content().note_change(directory, 0);
}

void drop_link(Tree& tree, store::Tables& tables, Inode inode, Timestamp now) {
  inode.links = inode.is_directory() ? 0 : inode.links - 1;
  inode.ctime = now;
  tables.inodes.update(inode);
  if (inode.links == 0) {
    tree.lifetimes().note_orphan(inode.id);
  }
}

}  // namespace dedupfs::fs
