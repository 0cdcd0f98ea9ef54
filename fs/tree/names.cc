#include "fs/tree/names.h"

#include "fs/tree/acl.h"
#include "fs/tree/directory_edit.h"

namespace dedupfs::fs {
namespace {

Inode new_inode(const Caller& caller, const Inode& directory, const NewNode& node, Timestamp now) {
  Inode inode{.mode = node.mode,
              .uid = caller.uid,
              .gid = caller.gid,
              .links = 1,
              .size_bytes = node.target.size(),
              .device = S_ISCHR(node.mode) || S_ISBLK(node.mode) ? node.device : 0,
              .atime = now,
              .mtime = now,
              .ctime = now,
              .target = std::string(node.target)};
  if (inode.is_directory()) {
    inode.links = 2;
    inode.parent = directory.id;
    inode.mode |= directory.mode & S_ISGID;
  }
  if ((directory.mode & S_ISGID) != 0) {
    inode.gid = directory.gid;
  }
  return inode;
}

// A default ACL takes the place of the umask.
void insert_with_acl(store::Tables& tables, Inode& inode, const Bytes& default_acl) {
  Acl acl(default_acl);
  inode.mode &= ~ACCESSPERMS | acl.permission_bits();
  acl.set_permission_bits(inode.mode);
  tables.inodes.insert(inode);
  if (!acl.is_minimal()) {
    tables.xattrs.set(inode.id, kAccessAclName, acl.encode());
  }
  if (inode.is_directory()) {
    tables.xattrs.set(inode.id, kDefaultAclName, default_acl);
  }
}

// The generation in which the named inode last changed. Only snapshots make it worth looking up.
Generation last_change_of(Tree& tree, InodeId directory, std::string_view name) {
  const store::Reading tables = tree.read();
  const std::optional<store::Entry> entry =
      tables->counters.frozen > 0 ? tables->entries.find(directory, name) : std::nullopt;
  return entry ? tables->inodes.get(entry->inode).born : kLive;
}

void remove(Tree& tree, Node directory, std::string_view name, bool wants_directory) {
  const InodeId parent = directory.writable();
  store::Room room = tree.admit_freeing(last_change_of(tree, parent, name));
  tree.store_closed();
  const store::Transaction transaction = tree.write(room);
  directory_to_edit(*transaction, parent, name);
  const store::Entry entry = existing_entry(*transaction, parent, name);
  Inode inode = transaction->inodes.get(entry.inode);
  if (inode.is_directory() != wants_directory) {
    throw Error(wants_directory ? ENOTDIR : EISDIR);
  }
  if (wants_directory) {
    require_empty(*transaction, inode.id);
  }
  const Timestamp now = Timestamp::now();
  transaction->entries.erase(entry);
  touch_directory(tree, *transaction, parent, wants_directory ? -1 : 0, now);
  drop_link(tree, *transaction, std::move(inode), now);
}

}  // namespace

Inode add_node(store::Tables& tables, const Caller& caller, const Inode& directory,
               std::string_view name, const NewNode& node, Timestamp now) {
  Inode inode = new_inode(caller, directory, node, now);
  if (S_ISLNK(node.mode)) {
    tables.inodes.insert(inode);
  } else if (const auto default_acl = tables.xattrs.find(directory.id, kDefaultAclName)) {
    insert_with_acl(tables, inode, *default_acl);
  } else {
    inode.mode &= ~(caller.umask & ACCESSPERMS);
    tables.inodes.insert(inode);
  }
  tables.entries.insert(directory.id, name, inode.id);
  return inode;
}

Attributes create(Tree& tree, const Caller& caller, Node directory, std::string_view name,
                  const NewNode& node) {
  const InodeId parent_id = directory.writable();
  refuse_if(node.target.size() > kMaxTargetBytes, ENAMETOOLONG);
  const store::Transaction transaction = tree.write(tree.admit());
  const Inode parent = directory_to_edit(*transaction, parent_id, name);
  require_free_name(*transaction, parent_id, name);
  if (S_ISDIR(node.mode)) {
    require_room_for_link(parent);
  }
  require_room_for_inode(*transaction);
  const Timestamp now = Timestamp::now();
  Inode inode = add_node(*transaction, caller, parent, name, node, now);
  touch_directory(tree, *transaction, parent_id, inode.is_directory() ? 1 : 0, now);
  const Node created{inode.id};
  tree.lifetimes().hold(created);
  return {created, std::move(inode)};
}

Attributes link(Tree& tree, Node node, Node directory, std::string_view name) {
  const InodeId parent = directory.writable();
  refuse_if(!node.is_live(), EXDEV);
  store::Room room = tree.admit();
  // Like rename, link is used to publish a finished file.
  tree.store(node.inode);
  const store::Transaction transaction = tree.write(room);
  directory_to_edit(*transaction, parent, name);
  require_free_name(*transaction, parent, name);
  Inode inode = transaction->inodes.get(node.inode);
  if (inode.is_directory() || inode.links == 0) {
    throw Error(inode.is_directory() ? EPERM : ENOENT);
  }
  require_room_for_link(inode);
  ++inode.links;
  inode.ctime = Timestamp::now();
  transaction->inodes.update(inode);
  transaction->entries.insert(parent, name, inode.id);
  touch_directory(tree, *transaction, parent, 0, inode.ctime);
  tree.lifetimes().hold(node);
  return tree.attributes_of(kLive, std::move(inode));
}

void unlink(Tree& tree, Node directory, std::string_view name) {
  remove(tree, directory, name, false);
}

void remove_directory(Tree& tree, Node directory, std::string_view name) {
  remove(tree, directory, name, true);
}

}  // namespace dedupfs::fs
