#include "fs/tree/attributes.h"

#include "fs/data/ranges.h"
#include "fs/tree/acl.h"
#include "fs/tree/lookup.h"
#include "fs/tree/xattrs.h"

namespace dedupfs::fs {
namespace {

bool atime_is_due(AtimeRule rule, const Inode& inode) {
  constexpr int64_t kDaySeconds = 24 * 60 * 60;
  if (rule != AtimeRule::kRelative) {
    return rule == AtimeRule::kAlways;
  }
  return inode.atime <= inode.mtime || inode.atime <= inode.ctime ||
         inode.atime.seconds <= Timestamp::now().seconds - kDaySeconds;
}

void set_permissions(store::Tables& tables, Inode& inode, uint32_t permissions) {
  inode.mode = (inode.mode & S_IFMT) | (permissions & ALLPERMS);
  if (const std::optional<Bytes> encoded = tables.xattrs.find(inode.id, kAccessAclName)) {
    Acl acl(*encoded);
    acl.set_permission_bits(permissions);
    tables.xattrs.set(inode.id, kAccessAclName, acl.encode());
  }
}

// Asks for the caller's groups, which is slow, only if it matters and outside a Transaction.
uint32_t bits_lost_to(Tree& tree, const Caller& caller, Node node) {
  if (caller.is_root()) {
    return 0;
  }
  const Inode inode = get_attributes(tree, node).inode;
  if (inode.is_directory()) {
    return 0;
  }
  const bool keeps_setgid =
      (inode.mode & (S_ISGID | S_IXGRP)) == S_ISGID && caller.is_in_group(inode.gid);
  return S_ISUID | (keeps_setgid ? 0 : S_ISGID);
}

}  // namespace

Attributes get_attributes(Tree& tree, Node node) {
  const store::Reading tables = tree.read();
  return attributes_in(tree, *tables, node);
}

Attributes set_attributes(Content& tree, Node node, const AttributeChanges& changes,
                          const Caller& caller) {
  const InodeId id = node.writable();
  const bool takes_privileges = changes.size_bytes || changes.uid || changes.gid;
  const uint32_t lost_bits = takes_privileges ? bits_lost_to(tree, caller, node) : 0;
  if (changes.size_bytes) {
    truncate(tree, node, *changes.size_bytes);
  }
  // The rest must not be refused once the file has been cut.
  const store::Transaction transaction = tree.write(changes.size_bytes ? tree.owe() : tree.admit());
  Inode inode = transaction->inodes.get(id);
  if (changes.permissions) {
    set_permissions(*transaction, inode, *changes.permissions);
  }
  if (changes.size_bytes) {
    transaction->xattrs.erase(id, kCapabilityName);
  }
  inode.mode &= ~lost_bits;
  inode.uid = changes.uid.value_or(inode.uid);
  inode.gid = changes.gid.value_or(inode.gid);
  inode.atime = changes.atime.value_or(inode.atime);
  inode.mtime = changes.mtime.value_or(inode.mtime);
  inode.ctime = Timestamp::now();
  transaction->inodes.update(inode);
  return tree.attributes_of(kLive, std::move(inode));
}

void require_access(Tree& tree, const Caller& caller, const Attributes& file, uint32_t wanted) {
  if (caller.is_root()) {
    return;
  }
  const Inode& inode = file.inode;
  const bool is_owner = caller.uid == inode.uid;
  if (const auto acl = is_owner ? std::nullopt : get_xattr(tree, file.node, kAccessAclName)) {
    refuse_if(!Acl(*acl).allows(caller, inode.gid, wanted), EACCES);
    return;
  }
  const int others_shift = caller.is_in_group(inode.gid) ? 3 : 0;
  refuse_if((inode.mode >> (is_owner ? 6 : others_shift) & wanted) != wanted, EACCES);
}

uint64_t size_of_regular(Tree& tree, Node node) {
  const Inode inode = get_attributes(tree, node).inode;
  if (!inode.is_regular()) {
    throw Error(inode.is_directory() ? EISDIR : EINVAL);
  }
  return inode.size_bytes;
}

void note_access(Tree& tree, const Attributes& attributes) {
  const bool is_due = attributes.node.is_live() && atime_is_due(tree.atime_rule, attributes.inode);
  if (std::optional<store::Room> room = is_due ? tree.admit_optional() : std::nullopt) {
    const store::Transaction transaction = tree.write(*room);
    Inode inode = transaction->inodes.get(attributes.node.inode);
    inode.atime = Timestamp::now();
    transaction->inodes.update(inode);
  }
}

bool has_privileges(Tree& tree, Node node) {
  const store::Reading tables = tree.read();
  return (tables->inodes.get(node.inode, node.view).mode & (S_ISUID | S_ISGID)) != 0 ||
         tables->xattrs.find(node.inode, kCapabilityName, node.view);
}

bool drop_privileges(Tree& tree, const Caller& caller, Node node) {
  if (!has_privileges(tree, node)) {
    return false;
  }
  const uint32_t lost_bits = bits_lost_to(tree, caller, node);
  const store::Transaction transaction = tree.write(tree.owe());
  Inode inode = transaction->inodes.get(node.writable());
  transaction->xattrs.erase(inode.id, kCapabilityName);
  inode.mode &= ~lost_bits;
  transaction->inodes.update(inode);
  return true;
}

}  // namespace dedupfs::fs
