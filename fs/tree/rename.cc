#include "fs/tree/rename.h"

#include <cstdio>

#include "fs/tree/directory_edit.h"
#include "fs/tree/names.h"

namespace dedupfs::fs {
namespace {

// One end of a rename, as it is before anything changes.
struct End {
  End(store::Tables& tables, const Name& place)
      : directory(directory_to_edit(tables, place.directory.inode, place.name)),
        entry(tables.entries.find(directory.id, place.name)),
        inode(entry ? tables.inodes.get(entry->inode) : Inode{}) {}

  Inode directory;
  std::optional<store::Entry> entry;
  Inode inode;
};

void require_valid_flags(unsigned flags) {
  const bool exchange = (flags & RENAME_EXCHANGE) != 0;
  if ((flags & ~(RENAME_NOREPLACE | RENAME_EXCHANGE | RENAME_WHITEOUT)) != 0 ||
      (exchange && flags != RENAME_EXCHANGE)) {
    throw Error(EINVAL);
  }
}

void store_data_of(Tree& tree, const Name& place) {
  const auto entry = tree.read()->entries.find(place.directory.inode, place.name);
  if (entry) {
    tree.store(entry->inode);
  }
}

void require_movable(store::Tables& tables, const End& from, const End& to) {
  if (!from.inode.is_directory() || from.directory.id == to.directory.id) {
    return;
  }
  require_room_for_link(to.directory);
  for (InodeId above = to.directory.id; above != kRootInode;
       above = tables.inodes.get(above).parent) {
    refuse_if(above == from.inode.id, EINVAL);
  }
}

void require_replaceable(store::Tables& tables, const Inode& moved, const Inode& replaced) {
  if (moved.is_directory() != replaced.is_directory()) {
    throw Error(moved.is_directory() ? ENOTDIR : EISDIR);
  }
  if (replaced.is_directory()) {
    require_empty(tables, replaced.id);
  }
}

// Where it can, this leaves a name in its place in a listing, which then meets it once.
void move_entry(store::Tables& tables, const End& from, const End& to, std::string_view name,
                bool exchange) {
  if (!to.entry && from.directory.id == to.directory.id) {
    tables.entries.rename(*from.entry, name);
    return;
  }
  if (to.entry) {
    tables.entries.redirect(*to.entry, from.inode.id);
  } else {
    tables.entries.insert(to.directory.id, name, from.inode.id);
  }
  if (exchange) {
    tables.entries.redirect(*from.entry, to.inode.id);
  } else {
    tables.entries.erase(*from.entry);
  }
}

// Stamps the moved inode and both directories. Returns whether its ".." changed.
bool account_for_move(Tree& tree, store::Tables& tables, const End& from, const End& to,
                      Timestamp now) {
  Inode inode = tables.inodes.get(from.inode.id);
  const bool reparented = inode.is_directory() && from.directory.id != to.directory.id;
  if (reparented) {
    inode.parent = to.directory.id;
  }
  inode.ctime = now;
  tables.inodes.update(inode);
  touch_directory(tree, tables, from.directory.id, reparented ? -1 : 0, now);
  touch_directory(tree, tables, to.directory.id, reparented ? 1 : 0, now);
  return reparented;
}

}  // namespace

std::vector<Moved> rename(Tree& tree, const Caller& caller, const Name& from, const Name& to,
                          unsigned flags) {
  require_valid_flags(flags);
  from.directory.writable();
  to.directory.writable();
  const bool exchange = flags == RENAME_EXCHANGE;
  store::Room room = tree.admit();
  tree.store_closed();
  store_data_of(tree, from);
  if (exchange) {
    store_data_of(tree, to);
  }

  const store::Transaction transaction = tree.write(room);
  store::Tables& tables = *transaction;
  const End source(tables, from);
  const End target(tables, to);
  refuse_if(!source.entry || (exchange && !target.entry), ENOENT);
  refuse_if(target.entry && (flags & RENAME_NOREPLACE) != 0, EEXIST);
  if (source.inode.id == target.inode.id) {
    return {};
  }
  require_movable(tables, source, target);
  if (exchange) {
    require_movable(tables, target, source);
  } else if (target.entry) {
    require_replaceable(tables, source.inode, target.inode);
  }
  if ((flags & RENAME_WHITEOUT) != 0) {
    require_room_for_inode(tables);
  }

  const Timestamp now = Timestamp::now();
  move_entry(tables, source, target, to.name, exchange);
  const Moved moved{{source.inode.id}, account_for_move(tree, tables, source, target, now)};
  if (exchange) {
    return {moved, {{target.inode.id}, account_for_move(tree, tables, target, source, now)}};
  }
  if (target.entry) {
    touch_directory(tree, tables, target.directory.id, target.inode.is_directory() ? -1 : 0, now);
    drop_link(tree, tables, target.inode, now);
  }
  if ((flags & RENAME_WHITEOUT) != 0) {
    add_node(tables, caller, source.directory, from.name, {.mode = S_IFCHR}, now);
  }
  return {moved};
}

}  // namespace dedupfs::fs
