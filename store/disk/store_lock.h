#pragma once

#include <fcntl.h>

#include "store/base/error.h"
#include "store/disk/descriptor.h"
#include "store/disk/layout.h"

namespace dedupfs::store {

// Keeps a STORE to one process. It is two flocks, which die with the process and write nothing:
// one on STORE for as long as the holder may touch it, and one on chunks/ that the holder drops
// when it starts to finish. Others wait for a finishing holder, and are refused by a busy one.
class StoreLock {
 public:
  // Throws EBUSY if the STORE is in use. `log` hears of a long wait.
  StoreLock(const Layout& layout, const Log& log);

  // Tells other processes that the STORE will be free soon, so that they wait for it.
  void announce_finishing() { busy_ = Descriptor(); }

  // Whether the STORE's path still leads to it. It may have been moved, or its disk detached, and
  // another volume put in its place.
  bool is_in_place() const { return leads_to(root_, owner_.get()); }
  void require_in_place() const;

  const Descriptor& directory() const { return owner_; }

  // Whether the STORE is there, and no process has it.
  static bool is_free(const Layout& layout);

  // Returns once no process is finishing with the STORE, or false if its holder is still busy.
  static bool wait_until_free(const Layout& layout, const Log& log);

 private:
  const Path root_;
  Descriptor owner_;
  Descriptor busy_;
};

// While any process has one, the volume keeps its dead packs unless the disk is full. It is a flock
// on mirrors/, which must be there.
class PackHold {
 public:
  // `if_first` runs if there is no other, and before there can be.
  PackHold(const Layout& layout, const std::function<void()>& if_first);

  static bool is_taken(const Layout& layout);

 private:
  Descriptor directory_;
};

// What root makes in another user's STORE belongs to that user, who would otherwise be locked out.
class OwnersDisk : public DiskLayer {
 public:
  // With no STORE's descriptor, -1, it changes nothing.
  OwnersDisk(Disk& below, int store) : DiskLayer(below), store_(store) {}

  int open(const char* path, int flags) override;
  int mkdir(const char* path) override;

 private:
  int as_owner(const std::function<int()>& make) const;

  const int store_;
};

// Besides, changes no file by its name unless the STORE is in place.
class AnchoredDisk : public OwnersDisk {
 public:
  AnchoredDisk(Disk& below, const StoreLock* lock)
      : OwnersDisk(below, lock != nullptr ? lock->directory().get() : -1), lock_(lock) {}

  int open(const char* path, int flags) override {
    return (flags & O_ACCMODE) != O_RDONLY && refuses() ? -1 : OwnersDisk::open(path, flags);
  }
  int rename(const char* from, const char* to) override {
    return refuses() ? -1 : disk_.rename(from, to);
  }
  int unlink(const char* path) override { return refuses() ? -1 : disk_.unlink(path); }
  int mkdir(const char* path) override { return refuses() ? -1 : OwnersDisk::mkdir(path); }

 private:
  bool refuses() const;

  const StoreLock* const lock_;  // or null, to refuse nothing
};

}  // namespace dedupfs::store
