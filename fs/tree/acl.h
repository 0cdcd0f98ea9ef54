#pragma once

#include <vector>

#include "fs/node.h"
#include "store/base/bytes.h"

namespace dedupfs::fs {

constexpr std::string_view kAccessAclName = "system.posix_acl_access";
constexpr std::string_view kDefaultAclName = "system.posix_acl_default";

// A POSIX ACL in the form that the kernel passes as an extended attribute. The kernel enforces
// ACLs; keeping them and the mode in step is left to the filesystem.
class Acl {
 public:
  struct Entry {
    uint16_t tag;
    uint16_t permissions;
    uint32_t id;
  };

  // Throws EINVAL if it is malformed.
  explicit Acl(ByteView encoded);

  // In any order.
  explicit Acl(std::vector<Entry> entries);

  const std::vector<Entry>& entries() const { return entries_; }
  Bytes encode() const;
  bool empty() const { return entries_.empty(); }

  // Whether the kernel would take it.
  bool is_valid() const;

  // Whether it gives someone who is not the owner all of those bits, as access(2) has them.
  bool allows(const Caller& caller, uint32_t file_group, uint32_t wanted) const;

  // Whether it says no more than a mode can.
  bool is_minimal() const;

  // The rwxrwxrwx bits that stand for it.
  uint32_t permission_bits() const;
  void set_permission_bits(uint32_t mode);

 private:
  // Where the entry's permissions lie in a mode, or -1.
  int shift_of(const Entry& entry) const;
  bool has(uint16_t tag) const;

  std::vector<Entry> entries_;
};

}  // namespace dedupfs::fs
