#include "store/disk/file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cassert>

namespace dedupfs::store {
namespace {

struct stat status_of(const File& file) {
  struct stat status {};
  throw_errno_if(::fstat(file.fd(), &status) != 0, "examine", file.path().native());
  return status;
}

}  // namespace

bool means_damaged_inode(int code) { return code == EBADMSG || code == EUCLEAN; }

bool means_unreadable(int code) { return code == EIO || means_damaged_inode(code); }

bool leads_to(const Path& path, int fd) {
  struct stat open {};
  struct stat named {};
  return ::fstat(fd, &open) == 0 && ::stat(path.c_str(), &named) == 0 &&
         open.st_dev == named.st_dev && open.st_ino == named.st_ino;
}

File::File(Disk& disk, Path path, int flags)
    : disk_(&disk), path_(std::move(path)), fd_(disk.open(path_.c_str(), flags)) {
  throw_errno_if(!fd_, "open", path_.native());
}

uint64_t File::size_bytes() const { return status_of(*this).st_size; }

bool File::is_unlinked() const { return status_of(*this).st_nlink == 0; }

void File::require_in_place() const {
  if (!leads_to(path_, fd())) {
    throw Error(EIO, fmt::format("{} is not there any more", path_.native()));
  }
}

size_t File::read_into(uint64_t offset, MutableByteView bytes) const {
  size_t done = 0;
  while (done < bytes.size()) {
    const ssize_t count = disk_->pread(fd(), bytes.subspan(done), offset + done);
    if (count == 0) {
      break;
    }
    if (count > 0) {
      done += count;
    } else if (means_unreadable(errno)) {
      // A sector that cannot be read is as lost as one that reads wrong.
      throw Damage(fmt::format("cannot read {}: {}", path_.native(), Error(errno).what()));
    } else if (errno != EINTR) {
      throw_errno("read", path_.native());
    }
  }
  return done;
}

Bytes File::read(uint64_t offset, size_t length) const {
  Bytes bytes(length);
  bytes.resize(read_into(offset, bytes));
  return bytes;
}

// The kernel may take no more than this from one call.
void File::start_reading(uint64_t begin, uint64_t end) const {
  constexpr uint64_t kStepBytes = 128 * kKiB;
  for (begin -= begin % kSectorBytes; begin < end; begin += kStepBytes) {
    ::posix_fadvise(fd(), static_cast<off_t>(begin),
                    static_cast<off_t>(std::min(kStepBytes, end - begin)), POSIX_FADV_WILLNEED);
  }
}

void File::drop_from_cache(uint64_t begin, uint64_t end) const {
  ::posix_fadvise(fd(), static_cast<off_t>(begin), static_cast<off_t>(end - begin),
                  POSIX_FADV_DONTNEED);
}

bool File::read_around_damage(uint64_t offset, MutableByteView bytes) const {
  if (runs_without(EIO, [&] { read_into(offset, bytes); })) {
    return true;
  }
  // Else each of a bad sector's neighbours would make the disk try it again, which takes seconds.
  ::posix_fadvise(fd(), 0, 0, POSIX_FADV_DONTNEED);
  ::posix_fadvise(fd(), 0, 0, POSIX_FADV_RANDOM);
  bool is_whole = true;
  while (!bytes.empty()) {
    const MutableByteView sector =
        bytes.first(std::min(bytes.size(), kSectorBytes - offset % kSectorBytes));
    if (!runs_without(EIO, [&] { read_into(offset, sector); })) {
      std::ranges::fill(sector, 0);
      is_whole = false;
    }
    offset += sector.size();
    bytes = bytes.subspan(sector.size());
  }
  ::posix_fadvise(fd(), 0, 0, POSIX_FADV_NORMAL);
  return is_whole;
}

void File::write(uint64_t offset, ByteView bytes) {
  while (!bytes.empty()) {
    const ssize_t count = disk_->pwrite(fd(), bytes, offset);
    if (count >= 0) {
      bytes = bytes.subspan(count);
      offset += count;
    } else if (errno != EINTR) {
      throw_errno("write", path_.native());
    }
  }
}

bool File::try_rewriting(uint64_t offset, ByteView sector) const {
  assert(sector.size() == kSectorBytes && offset % kSectorBytes == 0);
  std::optional<File> direct;
  if (!runs_without(EINVAL, [&] { direct.emplace(*disk_, path_, O_RDWR | O_DIRECT); })) {
    direct.emplace(*disk_, path_, O_RDWR);
  }
  alignas(kSectorBytes) std::array<uint8_t, kSectorBytes> aligned{};
  std::ranges::copy(sector, aligned.begin());
  const bool is_done = runs_without(EIO, [&] {
    direct->write(offset, aligned);
    direct->sync();
    aligned.fill(0);
    direct->read_into(offset, aligned);
  });
  return is_done && std::ranges::equal(aligned, sector);
}

void File::resize(uint64_t size_bytes) {
  throw_errno_if(disk_->ftruncate(fd(), size_bytes) != 0, "resize", path_.native());
}

void File::start_writeback(uint64_t offset, uint64_t length) {
  ::sync_file_range(fd(), static_cast<off_t>(offset), static_cast<off_t>(length),
                    SYNC_FILE_RANGE_WRITE);
}

void File::sync() {
  if (disk_->fdatasync(fd()) != 0) {
    const Error cause(errno);
    throw FailedSync(cause.code(), fmt::format("cannot sync {}: {}", path_.native(), cause.what()));
  }
}

void drop_from_cache(const Path& path) {
  const Descriptor file(::open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
  ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
}

bool make_directory(Disk& disk, const Path& path) {
  const bool made = disk.mkdir(path.c_str()) == 0;
  throw_errno_if(!made && errno != EEXIST, "create", path.native());
  return made;
}

std::vector<Path> list_directory(const Path& directory) {
  std::error_code failure;
  const std::filesystem::directory_iterator files(directory, failure);
  errno = failure.value();
  throw_errno_if(failure && errno != ENOENT, "list", directory.native());
  return {begin(files), end(files)};
}

std::vector<Path> list_if_readable(const Path& directory) {
  try {
    return list_directory(directory);
  } catch (const std::runtime_error&) {
    return {};
  }
}

void remove_files_in(Disk& disk, const Path& directory) {
  for (const Path& file : list_directory(directory)) {
    remove_file(disk, file);
  }
}

void make_directory_durably(Disk& disk, const Path& path) {
  make_directory(disk, path);
  sync_directory(disk, path.parent_path());
}

bool remove_file(Disk& disk, const Path& path) {
  const bool removed = disk.unlink(path.c_str()) == 0;
  throw_errno_if(!removed && errno != ENOENT, "remove", path.native());
  return removed;
}

void rename_file(Disk& disk, const Path& from, const Path& to) {
  throw_errno_if(disk.rename(from.c_str(), to.c_str()) != 0, "rename", from.native());
}

void sync_directory(Disk& disk, const Path& path) {
  File(disk, path, O_RDONLY | O_DIRECTORY).sync();
}

void rename_durably(Disk& disk, const Path& from, const Path& to) {
  File directory(disk, to.parent_path(), O_RDONLY | O_DIRECTORY);
  rename_file(disk, from, to);
  try {
    directory.sync();
  } catch (const FailedSync&) {
    disk.rename(to.c_str(), from.c_str());
    throw;
  }
}

void replace_file(Disk& disk, const Path& path, ByteView content) {
  File draft(disk, path.native() + ".new", O_WRONLY | O_CREAT | O_TRUNC);
  draft.write(0, content);
  draft.sync();
  rename_file(disk, draft.path(), path);
  sync_directory(disk, path.parent_path());
}

uint64_t allocated_bytes(const Path& path) {
  struct stat status {};
  return ::lstat(path.c_str(), &status) == 0 ? status.st_blocks * 512 : 0;
}

}  // namespace dedupfs::store
