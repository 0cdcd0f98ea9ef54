#pragma once

#include "fs/core.h"

// The pieces that operations on names share. All work within the caller's Transaction.
namespace dedupfs::fs {

bool is_valid_name(std::string_view name);
void require_short_name(std::string_view name);

// The directory in which `name` is to be added, changed or removed.
Inode directory_to_edit(const store::Tables& tables, InodeId directory, std::string_view name);

store::Entry existing_entry(const store::Tables& tables, InodeId directory, std::string_view name);
void require_free_name(const store::Tables& tables, InodeId directory, std::string_view name);
void require_empty(const store::Tables& tables, InodeId directory);
void require_room_for_link(const Inode& inode);
void require_room_for_inode(const store::Tables& tables);

// Stamps a directory whose entries changed, which gained or lost that many subdirectories.
void touch_directory(Tree& tree, store::Tables& tables, InodeId directory, int subdirectories,
                     Timestamp now);

// Accounts for one of the inode's names having been removed.
void drop_link(Tree& tree, store::Tables& tables, Inode inode, Timestamp now);

}  // namespace dedupfs::fs
