#include "fs/tree/attributes.h"

#include "fs/data/ranges.h"
#include "fs/tree/acl.h"
#include "fs/tree/lookup.h"

namespace dedupfs::fs {
namespace {

constexpr std::string_view kCapabilityName = "security.capability";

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
uint32_t bits_lost_to(Core& core, const Caller& caller, Node node) {
  if (caller.is_root()) {
    return 0;
  }
  const Inode inode = get_attributes(core, node).inode;
  if (inode.is_directory()) {
    return 0;
  }
  const bool keeps_setgid =
      (inode.mode & (S_ISGID | S_IXGRP)) == S_ISGID && caller.is_in_group(inode.gid);
  return S_ISUID | (keeps_setgid ? 0 : S_ISGID);
}

}  // namespace

Attributes get_attributes(Core& core, Node node) {
  const store::Transaction transaction = core.catalog.read();
  return attributes_in(core, *transaction, node);
}

Attributes set_attributes(Core& core, Node node, const AttributeChanges& changes,
                          const Caller& caller) {
  const InodeId id = node.writable();
  const bool takes_privileges = changes.size_bytes || changes.uid || changes.gid;
  const uint32_t lost_bits = takes_privileges ? bits_lost_to(core, caller, node) : 0;
  if (changes.size_bytes) {
    // Its room covers what follows, which must not be refused once the file has been cut.
    truncate(core, node, *changes.size_bytes);
  } else {
    core.committer.admit();
  }
  const store::Transaction transaction = core.catalog.write();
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
  return core.files.attributes_of(kLive, std::move(inode));
}

uint64_t size_of_regular(Core& core, Node node) {
  const Inode inode = get_attributes(core, node).inode;
  if (!inode.is_regular()) {
    throw Error(inode.is_directory() ? EISDIR : EINVAL);
  }
  return inode.size_bytes;
}

void note_access(Core& core, const Attributes& attributes) {
  if (attributes.node.is_live() && atime_is_due(core.atime_rule, attributes.inode) &&
      core.committer.admits_optional()) {
    const store::Transaction transaction = core.catalog.write();
    Inode inode = transaction->inodes.get(attributes.node.inode);
    inode.atime = Timestamp::now();
    transaction->inodes.update(inode);
  }
}

bool has_privileges(Core& core, Node node) {
  const store::Transaction transaction = core.catalog.read();
  return (transaction->inodes.get(node.inode, node.view).mode & (S_ISUID | S_ISGID)) != 0 ||
         transaction->xattrs.find(node.inode, kCapabilityName, node.view);
}

bool drop_privileges(Core& core, const Caller& caller, Node node) {
  if (!has_privileges(core, node)) {
    return false;
  }
  const uint32_t lost_bits = bits_lost_to(core, caller, node);
  const store::Transaction transaction = core.catalog.write();
  Inode inode = transaction->inodes.get(node.writable());
  transaction->xattrs.erase(inode.id, kCapabilityName);
  inode.mode &= ~lost_bits;
  transaction->inodes.update(inode);
  return true;
}

}  // namespace dedupfs::fs
