#include "store/objects/directory_bucket.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <set>

namespace dedupfs::store {

void DirectoryBucket::as_request(const std::function<void()>& work) {
  try {
    refuse_if(line().is_hung_up, ESHUTDOWN);
    work();
  } catch (const std::runtime_error& cause) {
    const int code = Error::from(cause).code();
    if (code == ENOSPC || code == EDQUOT) {
      throw OverQuota(failure(cause.what()));
    }
    if (std::set{EACCES, EPERM, EROFS, ENOTDIR, ENAMETOOLONG}.contains(code)) {
      throw Error(EREMOTEIO, failure(cause.what()));
    }
    throw Outage(failure(cause.what()));
  }
}

// Some network filesystems have nothing to sync in a folder, and say so in this way.
void DirectoryBucket::sync_folder(const Path& folder) {
  runs_without(EINVAL, [&] { sync_directory(disk_, folder); });
}

void DirectoryBucket::make_with_parents(const Path& folder) {
  if (!exists(folder.parent_path())) {
    make_with_parents(folder.parent_path());
  }
  make_directory(disk_, folder);
  sync_folder(folder.parent_path());
}

void DirectoryBucket::make_folder(const std::string& folder) {
  as_request([&] { make_with_parents(path_of(folder).parent_path()); });
}

// An earlier writer may have been killed between a rename and its sync. Whoever sees the name will
// rely on it, so the folder is synced here.
bool DirectoryBucket::list_folder(const std::string& folder, const VisitEntry& visit) {
  std::filesystem::directory_iterator file;
  std::error_code cause;
  as_request([&] {
    file = std::filesystem::directory_iterator(path_of(folder), cause);
    errno = cause.value();
    throw_errno_if(cause && errno != ENOENT, "list", path_of(folder).native());
    if (!cause) {
      runs_without(EROFS, [&] { sync_folder(path_of(folder)); });
    }
  });
  for (; file != end(file); as_request([&] { ++file; })) {
    struct stat status {};
    if (::stat(file->path().c_str(), &status) == 0) {
      visit({file->path().filename(), static_cast<uint64_t>(status.st_size),
             S_ISDIR(status.st_mode)});
    } else if (errno != ENOENT && !means_damaged_inode(errno)) {
      as_request([&] { throw_errno("examine", file->path().native()); });
    }
  }
  return !cause;
}

void DirectoryBucket::write(const std::string& draft, const std::string& name, ByteView content) {
  const size_t step = line().up.is_on() ? 64 * kKiB : 2 * kMiB;
  as_request([&] {
    try {
      File file(disk_, path_of(draft), O_WRONLY | O_CREAT | O_EXCL);
      for (size_t offset = 0; offset < content.size(); offset += step) {
        const ByteView part = content.subspan(offset, std::min(step, content.size() - offset));
        line().up.pass(part.size(), line().is_hung_up);
        file.write(offset, part);
        file.start_writeback(offset, part.size());
      }
      file.sync();
      rename_file(disk_, file.path(), path_of(name));
    } catch (const Error&) {
      disk_.unlink(path_of(draft).c_str());
      throw;
    }
    sync_folder(path_of(name).parent_path());
  });
}

std::optional<Bytes> DirectoryBucket::read(const std::string& name, uint64_t offset,
                                           size_t length) {
  std::optional<Bytes> bytes;
  as_request([&] {
    std::optional<File> file;
    if (!runs_without(ENOENT, [&] { file.emplace(disk_, path_of(name), O_RDONLY); })) {
      return;
    }
    const uint64_t size_bytes = file->size_bytes();
    bytes.emplace(std::min<uint64_t>(length, size_bytes - std::min(size_bytes, offset)));
    // All of an object is read in order to check it.
    if (bytes->size() == size_bytes) {
      drop_from_cache(file->path());
    }
    if (!file->read_around_damage(offset, *bytes) && !std::filesystem::exists(path_of(name))) {
      throw Error(EIO, "its disk has gone");
    }
    line().down.pass(bytes->size(), line().is_hung_up);
  });
  return bytes;
}

void DirectoryBucket::remove(const std::string& name) {
  as_request([&] {
    if (remove_file(disk_, path_of(name))) {
      sync_folder(path_of(name).parent_path());
    }
  });
}

}  // namespace dedupfs::store
