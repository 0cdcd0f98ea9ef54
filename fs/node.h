#pragma once

#include <sys/types.h>

#include <functional>

#include "store/base/error.h"
#include "store/catalog/inode_table.h"

namespace dedupfs::fs {

using store::Inode;
using store::Timestamp;

constexpr size_t kMaxNameBytes = 255;
constexpr size_t kMaxTargetBytes = 4095;
constexpr uint64_t kMaxFileBytes = uint64_t{1} << 56;
constexpr uint32_t kMaxLinks = std::numeric_limits<int32_t>::max();

constexpr int64_t kMaxGenerations = int64_t{1} << 23;

// A file as users see it: an inode, live or in a snapshot.
struct Node {
  static constexpr int kInodeBits = 40;

  InodeId inode = kRootInode;
  Generation view = kLive;

  // Its st_ino, and what the kernel calls it. A snapshot's file never has the live file's number.
  uint64_t serial() const {
    return static_cast<uint64_t>(is_live() ? 0 : number(view)) << kInodeBits | number(inode);
  }
  static Node from_serial(uint64_t serial) {
    const auto view = static_cast<int64_t>(serial >> kInodeBits);
    return {InodeId{static_cast<int64_t>(serial % (uint64_t{1} << kInodeBits))},
            view == 0 ? kLive : Generation{view}};
  }

  bool is_live() const { return view == kLive; }

  // The inode, for changing it.
  InodeId writable() const {
    refuse_if(!is_live(), EROFS);
    return inode;
  }

  bool operator==(const Node&) const = default;
};

struct Attributes {
  Node node;
  Inode inode;

  // Whether `mapped_bytes` is an estimate, because data is still on its way to the store.
  bool is_provisional = false;
};

// Who asks. Permissions are checked by the kernel, before a request gets here.
struct Caller {
  uid_t uid = 0;
  gid_t gid = 0;
  mode_t umask = 0;
  std::function<bool(gid_t)> has_other_group = [](gid_t) { return false; };

  bool is_root() const { return uid == 0; }
  bool is_in_group(gid_t group) const { return group == gid || has_other_group(group); }
};

}  // namespace dedupfs::fs
