#include "fs/tree/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <algorithm>
#include <bit>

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

Acl::Acl(std::vector<Entry> entries) : entries_(std::move(entries)) {
  std::ranges::sort(entries_, {},
                    [](const Entry& entry) { return std::pair(entry.tag, entry.id); });
}

bool Acl::is_valid() const {
  uint16_t last_tag = 0;
  for (const Entry& entry : entries_) {
    const bool is_named = entry.tag == ACL_USER || entry.tag == ACL_GROUP;
    if (!std::has_single_bit(entry.tag) || entry.tag > ACL_OTHER || entry.permissions > 7 ||
        entry.tag < last_tag + (is_named ? 0 : 1) ||
        (is_named && (entry.id == UINT32_MAX || !has(ACL_MASK)))) {
      return false;
    }
    last_tag = entry.tag;
  }
  return empty() || (has(ACL_USER_OBJ) && has(ACL_GROUP_OBJ) && has(ACL_OTHER));
}

bool Acl::allows(const Caller& caller, uint32_t file_group, uint32_t wanted) const {
  const auto gives = [wanted](uint32_t permissions) { return (permissions & wanted) == wanted; };
  const uint32_t mask = permission_bits() >> 3;
  bool is_in_a_group = false;
  for (const Entry& entry : entries_) {
    if (entry.tag == ACL_USER && entry.id == caller.uid) {
      return gives(entry.permissions & mask);
    }
    if ((entry.tag == ACL_GROUP_OBJ && caller.is_in_group(file_group)) ||
        (entry.tag == ACL_GROUP && caller.is_in_group(entry.id))) {
      if (gives(entry.permissions & mask)) {
        return true;
      }
      is_in_a_group = true;
    }
  }
  return !is_in_a_group && gives(permission_bits());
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
