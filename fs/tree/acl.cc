#include "fs/tree/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <algorithm>

#include "store/base/error.h"
#include "store/base/little_endian.h"

namespace dedupfs::fs {

using store::append_le;
using store::load_le;

Acl::Acl(ByteView encoded) {
  constexpr size_t kHeaderBytes = sizeof(posix_acl_xattr_header);
  constexpr size_t kEntryBytes = sizeof(posix_acl_xattr_entry);
  if (encoded.size() % kEntryBytes != kHeaderBytes ||
      load_le<uint32_t>(encoded) != POSIX_ACL_XATTR_VERSION) {
    throw Error(EINVAL);
  }
  for (ByteView rest = encoded.subspan(kHeaderBytes); !rest.empty();
       rest = rest.subspan(kEntryBytes)) {
    entries_.push_back({load_le<uint16_t>(rest), load_le<uint16_t>(rest.subspan(2)),
                        load_le<uint32_t>(rest.subspan(4))});
  }
}

Bytes Acl::encode() const {
  Bytes bytes;
  append_le(bytes, uint32_t{POSIX_ACL_XATTR_VERSION});
  for (const Entry& entry : entries_) {
    append_le(bytes, entry.tag);
    append_le(bytes, entry.permissions);
    append_le(bytes, entry.id);
  }
  return bytes;
}

bool Acl::is_minimal() const { return !has(ACL_MASK) && !has(ACL_USER) && !has(ACL_GROUP); }

uint32_t Acl::permission_bits() const {
  uint32_t bits = 0;
  for (const Entry& entry : entries_) {
    if (const int shift = shift_of(entry); shift >= 0) {
      bits |= (entry.permissions & 7U) << shift;
    }
  }
  return bits;
}

void Acl::set_permission_bits(uint32_t mode) {
  for (Entry& entry : entries_) {
    if (const int shift = shift_of(entry); shift >= 0) {
      entry.permissions = mode >> shift & 7U;
    }
  }
}

int Acl::shift_of(const Entry& entry) const {
  switch (entry.tag) {
    case ACL_USER_OBJ:
      return 6;
    case ACL_GROUP_OBJ:
      return has(ACL_MASK) ? -1 : 3;
    case ACL_MASK:
      return 3;
    case ACL_OTHER:
      return 0;
    default:
      return -1;
  }
}

bool Acl::has(uint16_t tag) const {
  return std::any_of(entries_.begin(), entries_.end(),
                     [tag](const Entry& entry) { return entry.tag == tag; });
}

}  // namespace dedupfs::fs
