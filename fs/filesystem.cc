#include "fs/filesystem.h"

namespace dedupfs::fs {

struct statvfs Filesystem::space() {
  struct statvfs space {};
  if (volume_.disk().statvfs(volume_.layout().root.c_str(), space) != 0) {
    throw_errno("measure", volume_.layout().root.native());
  }
  // An inode takes only its catalog rows, so the free ones follow from the free blocks.
  constexpr uint64_t kBytesPerInode = 256;
  const store::Totals totals = core_.catalog.read()->counters.totals;
  space.f_ffree = space.f_favail = space.f_bavail * space.f_frsize / kBytesPerInode;
  space.f_files = space.f_ffree + totals.files + totals.directories;
  space.f_namemax = kMaxNameBytes;
  return space;
}

void Filesystem::close() {
  volume_.announce_finishing();
  core_.lifetimes.stop();
  core_.committer.stop();
  core_.files.finish_all();
  core_.pipeline.pool.wait_until_idle();
  volume_.close();
}

}  // namespace dedupfs::fs
