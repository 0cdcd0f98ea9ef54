#include "store/disk/recent_files.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

constexpr size_t kFilesKeptOpen = 32;

}  // namespace

std::shared_ptr<const File> RecentFiles::open(const std::string& path) {
  struct stat status {};
  throw_errno_if(::stat(path.c_str(), &status) != 0, "open", path);
  Lock lock(mutex_);
  const auto found = std::find_if(newest_first_.begin(), newest_first_.end(), [&](auto& recent) {
    return recent.inode == status.st_ino && recent.device == status.st_dev;
  });
  if (found != newest_first_.end()) {
    std::rotate(newest_first_.begin(), found, found + 1);
    return newest_first_.front().file;
  }
  const uint64_t closings_before = closings_;
  lock.unlock();
  auto file = std::make_shared<const File>(disk_, path, O_RDONLY);
  const bool is_known = ::fstat(file->fd(), &status) == 0;
  const Lock again(mutex_);
  if (is_known && closings_ == closings_before) {
    newest_first_.resize(std::min(newest_first_.size(), kFilesKeptOpen - 1));
    newest_first_.insert(newest_first_.begin(), {status.st_dev, status.st_ino, file});
  }
  return file;
}

void RecentFiles::close_all() {
  std::vector<Recent> closing;
  const Lock lock(mutex_);
  closing.swap(newest_first_);
  ++closings_;
}

}  // namespace dedupfs::store
