#pragma once

#include <memory>
#include <vector>

#include "store/base/mutex.h"
#include "store/disk/file.h"

namespace dedupfs::store {

// Keeps the files that were read last open, which also keeps the kernel's read-ahead going. A path
// is looked up at each use, so a file that is deleted or replaced is noticed at once. Any thread
// may call.
class RecentFiles {
 public:
  explicit RecentFiles(Disk& disk) : disk_(disk) {}

  // For reading. Throws as File does.
  std::shared_ptr<const File> open(const std::string& path);

  // Call it after deleting a file, whose room would otherwise stay taken.
  void close_all();

 private:
  struct Recent {
    dev_t device;
    ino_t inode;
    std::shared_ptr<const File> file;
  };

  Disk& disk_;

  Mutex mutex_{Rank::kLeaf};
  std::vector<Recent> newest_first_ GUARDED_BY(mutex_);
  uint64_t closings_ GUARDED_BY(mutex_) = 0;
};

}  // namespace dedupfs::store
