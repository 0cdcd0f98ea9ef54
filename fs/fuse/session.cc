#include "fs/fuse/session.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <fstream>

#include "fs/fuse/captured_errors.h"
#include "fs/fuse/request_loop.h"
#include "fs/fuse/server.h"

namespace dedupfs::fs::fuse {
namespace {

fuse_session* new_session(Server& server, const std::vector<std::string>& options) {
  char* list = nullptr;
  fuse_opt_add_opt(&list, "-odefault_permissions,subtype=dedupfs");
  fuse_opt_add_opt_escaped(&list, ("fsname=" + server.filesystem.store().native()).c_str());
  for (const std::string& option : options) {
    fuse_opt_add_opt_escaped(&list, option.c_str());
  }
  const std::unique_ptr<char, decltype(&std::free)> owner(list, std::free);
  std::string program = "dedupfs";
  std::array<char*, 2> words = {program.data(), list};
  fuse_args arguments = FUSE_ARGS_INIT(words.size(), words.data());

  fuse_lowlevel_ops operations{};
  add_name_operations(operations);
  add_directory_operations(operations);
  add_attribute_operations(operations);
  add_file_operations(operations);
  add_volume_operations(operations);
  fuse_session* session = fuse_session_new(&arguments, &operations, sizeof operations, &server);
  fuse_opt_free_args(&arguments);
  return session;
}

// Of the filesystem at that path, or 0. It asks nothing of that filesystem.
dev_t device_on(const store::Path& path) {
  struct statx status {};
  return ::statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC, 0, &status) == 0
             ? makedev(status.stx_dev_major, status.stx_dev_minor)
             : 0;
}

// Only root may, and only after INIT. Without it, sequential reads come 128 KiB at a time.
void raise_read_ahead(dev_t device) {
  std::ofstream(fmt::format("/sys/class/bdi/{}:{}/read_ahead_kb", major(device), minor(device)))
      << "1024";
}

// As with any option, the last one counts.
bool asks_for_sync(const std::vector<std::string>& options) {
  return std::find(options.rbegin(), options.rend(), "sync") <
         std::find(options.rbegin(), options.rend(), "async");
}

}  // namespace

Session::Session(Filesystem& filesystem, Relay& relay, const store::Path& mountpoint,
                 const std::vector<std::string>& options, ControlHandler control,
                 FindMounts find_mounts)
    : server_(std::make_unique<Server>(filesystem, relay, std::move(control))) {
  server_->syncs_all = asks_for_sync(options);
  server_->syncs_names = std::find(options.begin(), options.end(), "dirsync") != options.end();
  {
    const CapturedErrors errors;
    session_.reset(new_session(*server_, options));
    if (!session_ || fuse_session_mount(session_.get(), mountpoint.c_str()) != 0) {
      throw Error(EIO, fmt::format("cannot mount on {}: {}", mountpoint.native(), errors.line()));
    }
  }
  // While the disk has an inode for it, so that deleting works when it has none.
  filesystem.core().volume().catalog().create_wal();
  server_->notifier.start(session_.get(), server_->log);
  loop_ = std::make_unique<RequestLoop>(session_.get());
  session_.get_deleter() = {mountpoint, device_on(mountpoint)};
  server_->visits.start(mountpoint, device(), std::move(find_mounts));
  raise_read_ahead(device());
}

Session::~Session() {
  server_->refuse_new_requests();
  // No page can be read again from now on, so these drops need no lock.
  const bool is_taken = server_->handles.write_back_mappings([this](Node file, const CachedPages&) {
    server_->notifier.drop_pages(file, 0, 0);
    server_->notifier.wait_for_pages();
  });
  if (!is_taken) {
    server_->log(
        "some of what was stored through shared mappings could not be written, and is lost");
  }
  server_->notifier.wait_until_idle();
  server_->resizes.stop();
  server_->visits.wait_until_idle();
  server_->notifier.stop();
  loop_.reset();
  server_->notifier.wait_until_idle();
}

int Session::ended_fd() const { return loop_->ended_fd(); }

bool Session::take_use() { return loop_->take_use(); }

int Session::used_fd() const { return loop_->used_fd(); }

void Session::set_synchronous(bool is_synchronous) {
  Core& core = server_->filesystem.core();
  if (!server_->syncs_all.exchange(is_synchronous) && is_synchronous && core.is_writable()) {
    core.committer().sync_all();
  }
}

void Session::reopen(store::Access access, const std::function<bool()>& is_wanted) {
  const Lock no_requests(server_->request_gate);
  if (!is_wanted()) {
    return;
  }
  const auto take_up_handles = [this] {
    if (server_->filesystem.is_open()) {
      server_->handles.for_each(&Handle::take_up);
    }
  };
  server_->handles.for_each(&Handle::let_go);
  try {
    server_->filesystem.reopen(access);
    server_->filesystem.core().volume().catalog().create_wal();
  } catch (...) {
    take_up_handles();
    throw;
  }
  take_up_handles();
}

void Session::Unmount::operator()(fuse_session* session) const {
  // libfuse unmounts whatever is on the path by now, unless the device reports an error, as a pipe
  // with no reader does.
  if (std::array<int, 2> ends{};
      device != 0 && device_on(mountpoint) != device && ::pipe(ends.data()) == 0) {
    ::dup2(ends[1], fuse_session_fd(session));
    std::for_each(ends.begin(), ends.end(), ::close);
  }
  fuse_session_unmount(session);
  fuse_session_destroy(session);
}

}  // namespace dedupfs::fs::fuse
