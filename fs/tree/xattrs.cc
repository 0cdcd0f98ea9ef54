#include "fs/tree/xattrs.h"

#include <linux/limits.h>
#include <sys/xattr.h>

#include "fs/tree/acl.h"
#include "fs/versions/snapshots.h"

namespace dedupfs::fs {
namespace {

bool is_acl(std::string_view name) { return name == kAccessAclName || name == kDefaultAclName; }

void require_valid_name(std::string_view name) {
  if (name.size() > XATTR_NAME_MAX) {
    throw Error(ERANGE);
  }
  for (const std::string_view prefix : {"user.", "trusted.", "security."}) {
    if (name == prefix) {
      throw Error(EINVAL);
    }
    if (name.starts_with(prefix)) {
      return;
    }
  }
  if (!is_acl(name)) {
    throw Error(EOPNOTSUPP);
  }
}

// Past this limit, listxattr could never again list the inode's names.
void require_room_for_name(store::Tables& tables, InodeId inode, std::string_view name) {
  size_t list_bytes = name.size() + 1;
  for (const std::string& other : tables.xattrs.names(inode)) {
    list_bytes += other.size() + 1;
  }
  if (list_bytes > XATTR_LIST_MAX) {
    throw Error(ENOSPC);
  }
}

// Returns whether the ACL says anything that the inode does not now say by itself.
bool apply_acl(Inode& inode, std::string_view name, const Acl& acl, bool keeps_setgid) {
  if (acl.empty()) {
    return false;
  }
  if (name == kDefaultAclName) {
    if (!inode.is_directory()) {
      throw Error(EACCES);
    }
    return true;
  }
  inode.mode = (inode.mode & ~(ACCESSPERMS | (keeps_setgid ? 0 : S_ISGID))) | acl.permission_bits();
  return !acl.is_minimal();
}

// Asks for the caller's groups, which is slow, only if it matters and outside a Transaction.
bool acl_keeps_setgid(Core& core, const Caller& caller, InodeId id) {
  const Inode inode = core.catalog.read()->inodes.get(id);
  return (inode.mode & S_ISGID) == 0 || caller.is_root() || caller.is_in_group(inode.gid);
}

}  // namespace

std::optional<Bytes> get_xattr(Core& core, Node node, std::string_view name) {
  require_valid_name(name);
  if (node == kSnapshotsNode) {
    return std::nullopt;
  }
  return core.catalog.read()->xattrs.find(node.inode, name, node.view);
}

std::string list_xattrs(Core& core, const Caller& caller, Node node) {
  if (node == kSnapshotsNode) {
    return {};
  }
  const std::vector<std::string> names = core.catalog.read()->xattrs.names(node.inode, node.view);
  std::string list;
  for (const std::string& name : names) {
    if (caller.is_root() || !name.starts_with("trusted.")) {
      list += name + '\0';
    }
  }
  return list;
}

void set_xattr(Core& core, const Caller& caller, Node node, std::string_view name, ByteView value,
               int flags) {
  const InodeId id = node.writable();
  require_valid_name(name);
  if (value.size() > XATTR_SIZE_MAX) {
    throw Error(E2BIG);
  }
  const bool keeps_setgid = name != kAccessAclName || acl_keeps_setgid(core, caller, id);
  const Gauge::Share admitted = core.committer.admit(2 * value.size());

  const store::Transaction transaction = core.catalog.write();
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

void remove_xattr(Core& core, Node node, std::string_view name) {
  const InodeId id = node.writable();
  require_valid_name(name);
  core.committer.admit_freeing(Committer::kMayFreeNothing);
  const store::Transaction transaction = core.catalog.write();
  Inode inode = transaction->inodes.get(id);
  if (!transaction->xattrs.erase(id, name) && !is_acl(name)) {
    throw Error(ENODATA);
  }
  inode.ctime = Timestamp::now();
  transaction->inodes.update(inode);
}

}  // namespace dedupfs::fs
