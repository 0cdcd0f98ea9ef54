#include "fs/tree/xattrs.h"

#include <linux/limits.h>
#include <sys/xattr.h>

#include "fs/tree/acl.h"

namespace dedupfs::fs {
namespace {

bool is_acl(std::string_view name) { return name == kAccessAclName || name == kDefaultAclName; }

void require_valid_name(std::string_view name) {
  refuse_if(name.size() > XATTR_NAME_MAX, ERANGE);
  for (const std::string_view prefix : {"user.", "trusted.", "security."}) {
    refuse_if(name == prefix, EINVAL);
    if (name.starts_with(prefix)) {
      return;
    }
  }
  refuse_if(!is_acl(name), EOPNOTSUPP);
}

// Past this limit, listxattr could never again list the inode's names.
void require_room_for_name(store::Tables& tables, InodeId inode, std::string_view name) {
  size_t list_bytes = name.size() + 1;
  for (const std::string& other : tables.xattrs.names(inode)) {
    list_bytes += other.size() + 1;
  }
  refuse_if(list_bytes > XATTR_LIST_MAX, ENOSPC);
}

// Returns whether the ACL says anything that the inode does not now say by itself.
bool apply_acl(Inode& inode, std::string_view name, const Acl& acl, bool keeps_setgid) {
  if (acl.empty()) {
    return false;
  }
  if (name == kDefaultAclName) {
    refuse_if(!inode.is_directory(), EACCES);
    return true;
  }
  inode.mode = (inode.mode & ~(ACCESSPERMS | (keeps_setgid ? 0 : S_ISGID))) | acl.permission_bits();
  return !acl.is_minimal();
}

// Asks for the caller's groups, which is slow, only if it matters and outside a Transaction.
bool acl_keeps_setgid(Tree& tree, const Caller& caller, InodeId id) {
  const Inode inode = tree.read()->inodes.get(id);
  return (inode.mode & S_ISGID) == 0 || caller.is_root() || caller.is_in_group(inode.gid);
}

}  // namespace

std::optional<Bytes> get_xattr(Tree& tree, Node node, std::string_view name) {
  require_valid_name(name);
  if (node == kSnapshotsNode) {
    return std::nullopt;
  }
  return tree.read()->xattrs.find(node.inode, name, node.view);
}

std::string list_xattrs(Tree& tree, const Caller& caller, Node node) {
  if (node == kSnapshotsNode) {
    return {};
  }
  const std::vector<std::string> names = tree.read()->xattrs.names(node.inode, node.view);
  std::string list;
  for (const std::string& name : names) {
    if (caller.is_root() || !name.starts_with("trusted.")) {
      list += name + '\0';
    }
  }
  return list;
}

void set_xattr(Tree& tree, const Caller& caller, Node node, std::string_view name, ByteView value,
               int flags) {
  const InodeId id = node.writable();
  require_valid_name(name);
  refuse_if(value.size() > XATTR_SIZE_MAX, E2BIG);
  const bool keeps_setgid = name != kAccessAclName || acl_keeps_setgid(tree, caller, id);
  const store::Transaction transaction = tree.write(tree.admit({2 * value.size()}));
  Inode inode = transaction->inodes.get(id);
  const bool exists = transaction->xattrs.find(id, name).has_value();
  if ((flags & (exists ? XATTR_CREATE : XATTR_REPLACE)) != 0) {
    throw Error(exists ? EEXIST : ENODATA);
  }
  if (!exists) {
    require_room_for_name(*transaction, id, name);
  }
  if (!is_acl(name) || apply_acl(inode, name, Acl(value), keeps_setgid)) {
    transaction->xattrs.set(id, name, value);
  } else {
    transaction->xattrs.erase(id, name);
  }
  inode.ctime = Timestamp::now();
  transaction->inodes.update(inode);
}

void remove_xattr(Tree& tree, Node node, std::string_view name) {
  const InodeId id = node.writable();
  require_valid_name(name);
  const store::Transaction transaction = tree.write(tree.admit_freeing(Committer::kMayFreeNothing));
  Inode inode = transaction->inodes.get(id);
  refuse_if(!transaction->xattrs.erase(id, name) && !is_acl(name), ENODATA);
  inode.ctime = Timestamp::now();
  transaction->inodes.update(inode);
}

}  // namespace dedupfs::fs
