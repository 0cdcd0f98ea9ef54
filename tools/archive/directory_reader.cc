#include "tools/archive/directory_reader.h"

#include <dirent.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <linux/limits.h>
#include <sys/resource.h>
#include <sys/xattr.h>

#include <algorithm>

namespace dedupfs::tools {
namespace {

fs::Timestamp timestamp_of(const timespec& time) {
  return {time.tv_sec, static_cast<uint32_t>(time.tv_nsec)};
}

// Each level of a tree keeps a descriptor.
void allow_many_open_files() {
  if (rlimit files{}; ::getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    ::setrlimit(RLIMIT_NOFILE, &files);
  }
}

class DirectoryReader {
 public:
  DirectoryReader(const store::Path& top, fs::TreeSink& sink, const Log& log)
      : top_(top), sink_(sink), log_(log) {}

  bool run() {
    store::Descriptor top(::open(top_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    require(bool(top), "open");
    send(std::move(top));
    while (!levels_.empty()) {
      Level& level = levels_.back();
      if (level.names.empty()) {
        levels_.pop_back();
        continue;
      }
      const Name name = std::move(level.names.back());
      level.names.pop_back();
      path_.resize(level.path_length);
      path_.append("/").append(name.text);
      if (store::Descriptor file = open(level.directory.get(), name)) {
        send(std::move(file));
      } else {
        require(errno == ENOENT, "open");
        note_change("has gone, and is left out");
      }
    }
    return is_exact_;
  }

 private:
  struct Name {
    std::string text;
    unsigned char type;
  };

  struct Level {
    store::Descriptor directory;
    size_t path_length;
    std::vector<Name> names;  // those that are left, the next one last
  };

  std::string shown_path() const { return top_.native() + path_.substr(1); }

  void require(bool has_worked, std::string_view action) const {
    if (!has_worked) {
      throw_errno(action, shown_path());
    }
  }

  void note_change(std::string_view how) {
    log_(fmt::format("{} {}", shown_path(), how));
    is_exact_ = false;
  }

  // Opening a device or a pipe could have effects, so those get a handle that only names them.
  static store::Descriptor open(int directory, const Name& name) {
    struct stat status {};
    status.st_mode = DTTOIF(name.type);
    if (name.type == DT_UNKNOWN) {
      ::fstatat(directory, name.text.c_str(), &status, AT_SYMLINK_NOFOLLOW);
    }
    const auto with = [&](int flags) {
      return store::Descriptor(
          ::openat(directory, name.text.c_str(), flags | O_NOFOLLOW | O_CLOEXEC));
    };
    if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode)) {
      return with(O_PATH);
    }
    constexpr int kReading = O_RDONLY | O_NONBLOCK | O_NOCTTY;
    store::Descriptor file = with(kReading | O_NOATIME);
    if (!file && errno == EWOULDBLOCK) {
      return with(O_RDONLY);  // It waits for the holder of a lease.
    }
    return file || errno != EPERM ? std::move(file) : with(kReading);
  }

  void send(store::Descriptor file) {
    struct stat status {};
    require(::fstat(file.get(), &status) == 0, "examine");
    fs::Member member{.path = path_};
    if (!S_ISDIR(status.st_mode) && status.st_nlink > 1) {
      const auto [first, is_new] = hard_links_.try_emplace({status.st_dev, status.st_ino});
      if (!is_new && first->second.changed == timestamp_of(status.st_ctim)) {
        member.linked_path = first->second.path;
        sink_.add(member);
        return;
      }
      if (!is_new) {
        note_change(fmt::format("has changed since it was read as {}", first->second.path));
      }
      first->second = {path_, timestamp_of(status.st_ctim)};
    }
    member.inode = inode_of(file.get(), status);
    member.xattrs = xattrs_of(file.get(), status);
    sink_.add(member);
    if (S_ISDIR(status.st_mode)) {
      std::vector<Name> names = names_in(file.get());
      require(::fstat(file.get(), &status) == 0, "examine");
      note_if_recent(status);
      levels_.push_back({std::move(file), path_.size(), std::move(names)});
    } else if (S_ISREG(status.st_mode) && !send_content(file.get(), status)) {
      note_change("has changed while it was read");
    } else {
      note_if_recent(status);
    }
  }

  // What it held may have been moved to where we have been already.
  void note_if_recent(const struct stat& status) {
    if (const fs::Timestamp changed = timestamp_of(status.st_ctim);
        changed > started_ && changed <= fs::Timestamp::now()) {
      note_change("has changed since the import began");
    }
  }

  fs::Inode inode_of(int file, const struct stat& status) {
    fs::Inode inode{
        .mode = status.st_mode,
        .uid = status.st_uid,
        .gid = status.st_gid,
        .size_bytes = S_ISREG(status.st_mode) ? static_cast<uint64_t>(status.st_size) : 0,
        .device = static_cast<uint32_t>(status.st_rdev),
        .atime = timestamp_of(status.st_atim),
        .mtime = timestamp_of(status.st_mtim)};
    if (S_ISLNK(status.st_mode)) {
      const ssize_t length = ::readlinkat(file, "", buffer_.data(), PATH_MAX);
      require(length >= 0, "read");
      inode.target.assign(buffer_.data(), length);
    }
    return inode;
  }

  // A handle that only names a file is of use for this through /proc alone.
  std::map<std::string, Bytes> xattrs_of(int file, const struct stat& status) {
    const bool is_open = S_ISREG(status.st_mode) || S_ISDIR(status.st_mode);
    const std::string link = is_open ? "" : fmt::format("/proc/self/fd/{}", file);
    const auto list = [&](size_t room) {
      return is_open ? ::flistxattr(file, buffer_.data(), room)
                     : ::listxattr(link.c_str(), buffer_.data(), room);
    };
    ssize_t length = list(0);  // The kernel allocates as much as it is offered.
    length = length > 0 ? list(XATTR_LIST_MAX) : length;
    require(length >= 0 || errno == EOPNOTSUPP, "list the attributes of");
    const std::string names(buffer_.data(), std::max<ssize_t>(length, 0));

    std::map<std::string, Bytes> xattrs;
    for (size_t at = 0; at < names.size(); at = names.find('\0', at) + 1) {
      length = is_open ? ::fgetxattr(file, &names[at], buffer_.data(), XATTR_SIZE_MAX)
                       : ::getxattr(link.c_str(), &names[at], buffer_.data(), XATTR_SIZE_MAX);
      require(length >= 0 || errno == ENODATA, "read the attributes of");
      if (length >= 0) {
        xattrs[&names[at]].assign(buffer_.data(), buffer_.data() + length);
      }
    }
    return xattrs;
  }

  std::vector<Name> names_in(int directory) {
    std::vector<Name> names;
    for (ssize_t length = 1; length > 0;) {
      length = ::getdents64(directory, buffer_.data(), 64 * kKiB);
      require(length >= 0 || errno == ENOENT, "list");
      for (ssize_t at = 0; at < length;) {
        const auto& entry = *reinterpret_cast<const dirent64*>(&buffer_[at]);
        if (const std::string_view name = entry.d_name; name != "." && name != "..") {
          names.push_back({std::string(name), entry.d_type});
        }
        at += entry.d_reclen;
      }
    }
    std::ranges::sort(names, std::greater(), &Name::text);
    return names;
  }

  std::vector<fs::Member::Range> data_of(int file, const struct stat& status) const {
    const auto size_bytes = static_cast<uint64_t>(status.st_size);
    if (status.st_blocks * 512 >= status.st_size) {
      return {{0, size_bytes}};
    }
    return fs::find_data(size_bytes, [&](uint64_t offset, int whence) {
      const off_t found = ::lseek(file, static_cast<off_t>(offset), whence);
      require(found >= 0 || errno == ENXIO || errno == EINVAL, "read");
      const bool knows_no_holes = found < 0 && errno == EINVAL && whence == SEEK_DATA;
      return found >= 0 ? static_cast<uint64_t>(found) : knows_no_holes ? offset : size_bytes;
    });
  }

  // Returns whether the file has held still.
  bool send_content(int file, const struct stat& status) {
    bool is_whole = true;
    for (auto [offset, left] : data_of(file, status)) {
      while (left > 0 && is_whole) {
        const ssize_t length =
            ::pread(file, buffer_.data(), std::min<uint64_t>(left, buffer_.size()),
                    static_cast<off_t>(offset));
        require(length >= 0, "read");
        sink_.write(offset, as_bytes({buffer_.data(), static_cast<size_t>(length)}));
        offset += length;
        left -= length;
        is_whole = length > 0;
      }
    }
    struct stat after {};
    require(::fstat(file, &after) == 0, "examine");
    return is_whole && after.st_size == status.st_size &&
           timestamp_of(after.st_ctim) == timestamp_of(status.st_ctim);
  }

  // The time tells a file from a later one that has been given its number.
  struct FirstName {
    std::string path;
    fs::Timestamp changed;
  };

  const store::Path& top_;
  fs::TreeSink& sink_;
  const Log& log_;
  const fs::Timestamp started_ = fs::Timestamp::now();
  std::string path_ = ".";
  std::vector<Level> levels_;
  std::map<std::pair<dev_t, ino_t>, FirstName> hard_links_;
  std::vector<char> buffer_ = std::vector<char>(kMiB);
  bool is_exact_ = true;
};

}  // namespace

bool read_directory(const store::Path& top, fs::TreeSink& sink, const Log& log) {
  allow_many_open_files();
  return DirectoryReader(top, sink, log).run();
}

}  // namespace dedupfs::tools
