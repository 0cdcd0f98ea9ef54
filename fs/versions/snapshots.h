#pragma once

#include "fs/core.h"
#include "store/base/immovable.h"

namespace dedupfs::fs {

// The root's entry for the directory of snapshots, which its listing leaves out.
constexpr std::string_view kSnapshotsName = ".snapshots";

// It has no inode, and being in no live view, it is read-only.
constexpr Node kSnapshotsNode{InodeId{0}, Generation{1}};

// Takes a snapshot that holds every write that has returned, and none in part. It is durable on
// return. With no name given, it is named by the time.
store::Snapshot create_snapshot(Core& core, std::optional<std::string> name);

// It is gone at once, and durably. Its room comes back through reclaiming.
void delete_snapshot(Core& core, std::string_view name);

// A snapshot with no name, for an operation that needs the tree to hold still.
class PassingSnapshot : Immovable {
 public:
  explicit PassingSnapshot(Core& core);
  ~PassingSnapshot();

  Generation generation() const { return snapshot_.generation; }

 private:
  Core& core_;
  const store::Snapshot snapshot_;
};

}  // namespace dedupfs::fs
