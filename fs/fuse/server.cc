#include "fs/fuse/server.h"

#include <algorithm>
#include <thread>

#include "fs/tree/attributes.h"
#include "store/disk/processes.h"

namespace dedupfs::fs::fuse {
namespace {

// Nothing changes except through the kernel, or with a word to it.
constexpr double kCacheSeconds = 7 * 24 * 60 * 60;
constexpr double kProvisionalCacheSeconds = 1;

// Programs size their buffers by this, and each write(2) is a round trip.
constexpr blksize_t kFileIoBytes = kMiB;
constexpr blksize_t kOtherIoBytes = 32 * kKiB;

timespec to_timespec(Timestamp time) { return {time.seconds, time.nanoseconds}; }

bool is_in_other_groups(fuse_req_t request, gid_t group) {
  std::vector<gid_t> groups(std::max(0, fuse_req_getgroups(request, 0, nullptr)));
  const int count = fuse_req_getgroups(request, static_cast<int>(groups.size()), groups.data());
  groups.resize(std::clamp<ssize_t>(count, 0, std::ssize(groups)));
  return std::find(groups.begin(), groups.end(), group) != groups.end();
}

// From us, ENOENT would say that a name is free, ENXIO that a file has no more data, and ENOSYS
// that an fsync has succeeded.
int code_for_caller(const Error& error) {
  const int code = error.code();
  const bool is_shortage = code == ENOSPC || code == EDQUOT || code == ENOMEM;
  const bool is_ours = dynamic_cast<const FailedCall*>(&error) != nullptr || code == EREMOTEIO;
  return is_ours && !is_shortage ? EIO : code;
}

}  // namespace

void Server::refuse_new_requests() {
  is_stopping = true;
  while (requests_running > 0) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

void Server::log_once(const std::string& line) {
  const Lock lock(log_mutex_);
  if (line != last_line_) {
    last_line_ = line;
    log(line);
  }
}

void Server::after_change(const fuse_file_info* handle) {
  if (syncs_all || (handle != nullptr && handles.get(*handle).is_synchronous())) {
    core.volume().commit();
  }
}

void Server::after_change_of_content(Node file, const fuse_file_info* handle,
                                     uint64_t old_size_bytes) {
  try {
    after_change(handle);
  } catch (...) {
    core.lost_content().note_loss(file.inode, old_size_bytes);
    throw;
  }
}

void Server::after_change_in_passing(Node node) {
  notifier.drop_attributes(node);
  after_change();
}

// A drop costs the next call in the directory a GETATTR, so it is left out if no older reply can be
// on its way. The caller has looked at its own, and a request that has yet to note its asker is
// still running.
void Server::after_change_of_names(fuse_req_t request, Node directory) {
  const bool is_alone = requests_running == 1;
  const pid_t asker = core.lifetimes().take_asker(directory);
  const bool commits = syncs_all || syncs_names;  // If that fails, the kernel sees no change.
  if (commits || !is_alone || asker == Lifetimes::kAnybody ||
      (asker != Lifetimes::kNobody && asker != fuse_req_ctx(request)->pid)) {
    notifier.drop_attributes(directory);
  }
  if (commits) {
    core.volume().commit();
  }
}

void Server::after_naming(fuse_req_t request, Node directory, Node node) {
  try {
    after_change_of_names(request, directory);
  } catch (...) {
    core.lifetimes().forget(node, 1);
    throw;
  }
}

// The kernel leaves all of it to us on a write past its cache, and otherwise a setgid bit without
// group execute.
void Server::drop_privileges(const Caller& caller, Node node) {
  if (fs::drop_privileges(core, caller, node)) {
    if (const auto pages = handles.find_pages(node)) {
      pages->note_new_mode();
    }
    notifier.drop_attributes(node);
  }
}

Resizes::Request Server::begin_resize(fuse_req_t request, Node node, const fuse_file_info* handle,
                                      Resizes::Kind kind) {
  return resizes.begin(node, kind, fuse_req_ctx(request)->pid, handle != nullptr ? handle->fh : 0);
}

bool Server::has_room_to_write_back(const std::vector<Node>& files) {
  // The kernel lets a FUSE mount have a hundredth of the dirty pages that it allows in all.
  constexpr uint64_t kMostDirtyBytes = 256 * kMiB;
  constexpr uint64_t kMarginBytes = 8 * kMiB;
  uint64_t bytes = 0;
  for (const Node file : files) {
    const store::Reading tables = core.read();
    // It may have been closed and removed since.
    if (std::optional<Inode> inode = tables->inodes.find(file.inode)) {
      bytes += core.attributes_of(kLive, std::move(*inode)).inode.size_bytes;
      bytes = std::min(bytes, kMostDirtyBytes);
    }
  }
  const struct statvfs space = filesystem.space();
  return bytes == 0 ||
         (core.is_writable() && space.f_bavail * space.f_frsize >= bytes + kMarginBytes);
}

void reply_with_exception(fuse_req_t request, Server& server) noexcept {
  int code = EIO;
  try {
    throw;
  } catch (const Error& error) {
    code = code_for_caller(error);
    if (code == EIO) {
      server.log_once(error.what());
    }
  } catch (const std::bad_alloc&) {
    code = ENOMEM;
  } catch (const std::exception& error) {
    server.log_once(error.what());
  }
  fuse_reply_err(request, code);
}

Caller caller_of(fuse_req_t request) {
  const fuse_ctx& context = *fuse_req_ctx(request);
  return {context.uid, context.gid, context.umask, [request](gid_t group) {
            return store::is_proc_ours() && is_in_other_groups(request, group);
          }};
}

fuse_entry_param Server::to_entry(fuse_req_t request, const Attributes& attributes) {
  const Inode& inode = attributes.inode;
  fuse_entry_param entry{};
  entry.ino = entry.attr.st_ino = attributes.node.serial();
  entry.generation = inode.tag;
  entry.entry_timeout = kCacheSeconds;
  entry.attr_timeout = attributes.is_provisional ? kProvisionalCacheSeconds : kCacheSeconds;
  entry.attr.st_mode = inode.mode;
  entry.attr.st_nlink = inode.links;
  entry.attr.st_uid = inode.uid;
  entry.attr.st_gid = inode.gid;
  entry.attr.st_rdev = inode.device;
  entry.attr.st_size = static_cast<off_t>(inode.is_directory() ? 4 * kKiB : inode.size_bytes);
  entry.attr.st_blksize = inode.is_regular() ? kFileIoBytes : kOtherIoBytes;
  entry.attr.st_blocks = static_cast<blkcnt_t>((inode.mapped_bytes + 511) / 512);
  entry.attr.st_atim = to_timespec(inode.atime);
  entry.attr.st_mtim = to_timespec(inode.mtime);
  entry.attr.st_ctim = to_timespec(inode.ctime);

  if (inode.is_directory()) {
    core.lifetimes().note_asker(attributes.node, fuse_req_ctx(request)->pid);
  }
  if (const auto pages = inode.is_regular() ? handles.find_pages(attributes.node) : nullptr) {
    keep_size_from_kernel(attributes.node);
    if (pages->has_new_mode() && pages->may_be_dirty()) {
      entry.attr_timeout = 0;  // see CachedPages::write_back
    }
    // tar takes a file with no blocks for one hole, and a mapping may hold data for it.
    if (entry.attr.st_blocks == 0 && inode.size_bytes > 0 && pages->may_be_dirty()) {
      entry.attr.st_blocks = 1;
      entry.attr_timeout = 0;
    }
  }
  return entry;
}

void Server::keep_size_from_kernel(Node node) {
  const Resizes::Writing writing = resizes.is_writing_past_cache(node);
  const auto pages = writing == Resizes::Writing::kNo ? nullptr : handles.find_pages(node);
  if (pages && (writing == Resizes::Writing::kYes || !pages->has_new_mode())) {
    notifier.drop_attributes(node);
  }
}

void reply_entry(fuse_req_t request, Server& server, const Attributes& attributes, Naming naming) {
  fuse_entry_param entry = server.to_entry(request, attributes);
  if (naming == Naming::kOnce) {
    entry.entry_timeout = 0;
  }
  if (fuse_reply_entry(request, &entry) != 0) {
    server.core.lifetimes().forget(attributes.node, 1);
  }
}

// Unlike ENOENT, the kernel remembers this.
void reply_no_entry(fuse_req_t request) {
  const fuse_entry_param nothing{.entry_timeout = kCacheSeconds};
  fuse_reply_entry(request, &nothing);
}

void reply_attributes(fuse_req_t request, Server& server, const Attributes& attributes) {
  const fuse_entry_param entry = server.to_entry(request, attributes);
  fuse_reply_attr(request, &entry.attr, entry.attr_timeout);
}

}  // namespace dedupfs::fs::fuse
