// The cost of FUSE itself on this machine: names are kept in memory, written bytes are dropped
// and reads return zeros.
//
//   fuse-floor MOUNTPOINT [writeback] [direct] [noxattr] [spin] &
//
//   writeback  the kernel's writeback cache     direct  bypass the page cache on write-only opens
//   noxattr    no extended attributes           spin    poll briefly for a request before sleeping
//
// A yardstick for `cp -a`, `rsync`, `tar` and `dd` only: it cannot delete, and a listing shows the
// names from before a rename.
#define FUSE_USE_VERSION 31
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <poll.h>

#include <cerrno>
#include <chrono>
#include <deque>
#include <mutex>
#include <set>
#include <string>
#include <unordered_map>
#include <vector>

namespace {

struct Node {
  struct stat attr {};
  std::string target;
  std::unordered_map<std::string, fuse_ino_t> by_name;
  std::vector<std::pair<std::string, fuse_ino_t>> entries;
};

constexpr double kCacheSeconds = 86400;
std::set<std::string> options;
std::mutex mutex;
std::deque<Node> nodes(2);
const std::vector<char> zeros(1 << 20);

fuse_entry_param entry(fuse_ino_t ino) {
  return {ino, 0, nodes[ino].attr, kCacheSeconds, kCacheSeconds};
}

fuse_entry_param add(fuse_ino_t parent, const char* name, mode_t mode,
                     const std::string& target = {}) {
  std::lock_guard lock(mutex);
  const fuse_ino_t ino = nodes.size();
  Node& node = nodes.emplace_back();
  node.attr.st_ino = ino;
  node.attr.st_mode = mode;
  node.attr.st_nlink = 1;
  node.attr.st_blksize = 1 << 20;
  node.attr.st_size = std::ssize(target);
  node.target = target;
  nodes[parent].by_name[name] = ino;
  nodes[parent].entries.emplace_back(name, ino);
  return entry(ino);
}

struct stat attr_of(fuse_ino_t ino) {
  const std::lock_guard lock(mutex);
  return nodes[ino].attr;
}

void reply_entry(fuse_req_t req, const fuse_entry_param& e) { fuse_reply_entry(req, &e); }
void reply_attr(fuse_req_t req, struct stat attr) { fuse_reply_attr(req, &attr, kCacheSeconds); }

fuse_file_info* opened(fuse_file_info* info) {
  info->keep_cache = 1;
  info->direct_io = options.contains("direct") && (info->flags & O_ACCMODE) == O_WRONLY;
  return info;
}

fuse_lowlevel_ops operations() {
  fuse_lowlevel_ops ops{};
  ops.init = [](void*, fuse_conn_info* conn) {
    conn->want &= ~(FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_READDIRPLUS_AUTO);
    if (options.contains("writeback")) {
      conn->want |= FUSE_CAP_WRITEBACK_CACHE;
    }
  };
  ops.lookup = [](fuse_req_t req, fuse_ino_t parent, const char* name) {
    std::unique_lock lock(mutex);
    const auto found = nodes[parent].by_name.find(name);
    const auto e = entry(found == nodes[parent].by_name.end() ? 0 : found->second);
    lock.unlock();
    reply_entry(req, e);
  };
  ops.getattr = [](fuse_req_t req, fuse_ino_t ino, fuse_file_info*) {
    reply_attr(req, attr_of(ino));
  };
  ops.setattr = [](fuse_req_t req, fuse_ino_t ino, struct stat* attr, int fields, fuse_file_info*) {
    std::unique_lock lock(mutex);
    struct stat& own = nodes[ino].attr;
    if (fields & FUSE_SET_ATTR_MODE) {
      own.st_mode = attr->st_mode;
    }
    if (fields & FUSE_SET_ATTR_SIZE) {
      own.st_size = attr->st_size;
    }
    if (fields & FUSE_SET_ATTR_MTIME) {
      own.st_mtim = attr->st_mtim;
    }
    const struct stat copy = own;
    lock.unlock();
    reply_attr(req, copy);
  };
  ops.mkdir = [](fuse_req_t req, fuse_ino_t parent, const char* name, mode_t mode) {
    reply_entry(req, add(parent, name, S_IFDIR | mode));
  };
  ops.symlink = [](fuse_req_t req, const char* target, fuse_ino_t parent, const char* name) {
    reply_entry(req, add(parent, name, S_IFLNK | 0777, target));
  };
  ops.rename = [](fuse_req_t req, fuse_ino_t parent, const char* name, fuse_ino_t new_parent,
                  const char* new_name, unsigned) {
    {
      const std::lock_guard lock(mutex);
      const fuse_ino_t ino = nodes[parent].by_name.extract(name).mapped();
      nodes[new_parent].by_name[new_name] = ino;
    }
    fuse_reply_err(req, 0);
  };
  ops.readlink = [](fuse_req_t req, fuse_ino_t ino) {
    std::lock_guard lock(mutex);
    fuse_reply_readlink(req, nodes[ino].target.c_str());
  };
  ops.create = [](fuse_req_t req, fuse_ino_t parent, const char* name, mode_t mode,
                  fuse_file_info* info) {
    const auto e = add(parent, name, mode);
    fuse_reply_create(req, &e, opened(info));
  };
  ops.open = [](fuse_req_t req, fuse_ino_t, fuse_file_info* info) {
    fuse_reply_open(req, opened(info));
  };
  ops.write = [](fuse_req_t req, fuse_ino_t ino, const char*, size_t size, off_t offset,
                 fuse_file_info*) {
    {
      std::lock_guard lock(mutex);
      struct stat& attr = nodes[ino].attr;
      attr.st_size = std::max<off_t>(attr.st_size, offset + static_cast<off_t>(size));
      attr.st_blocks = (attr.st_size + 511) / 512;
    }
    fuse_reply_write(req, size);
  };
  ops.read = [](fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset, fuse_file_info*) {
    const off_t left = attr_of(ino).st_size - offset;
    fuse_reply_buf(req, zeros.data(), std::min<size_t>(size, std::max<off_t>(left, 0)));
  };
  ops.readdirplus = [](fuse_req_t req, fuse_ino_t ino, size_t size, off_t next, fuse_file_info*) {
    std::vector<char> reply(size);
    size_t used = 0;
    for (std::lock_guard lock(mutex); next < std::ssize(nodes[ino].entries); ++next) {
      const auto& [name, child] = nodes[ino].entries[next];
      const auto e = entry(child);
      const size_t length =
          fuse_add_direntry_plus(req, reply.data() + used, size - used, name.c_str(), &e, next + 1);
      if (length > size - used) {
        break;
      }
      used += length;
    }
    fuse_reply_buf(req, reply.data(), used);
  };
  if (!options.contains("noxattr")) {
    ops.getxattr = [](fuse_req_t req, fuse_ino_t, const char*, size_t) {
      fuse_reply_err(req, ENODATA);
    };
    ops.setxattr = [](fuse_req_t req, fuse_ino_t, const char*, const char*, size_t, int) {
      fuse_reply_err(req, EOPNOTSUPP);
    };
  }
  return ops;
}

void serve_spinning(fuse_session* session) {
  using Clock = std::chrono::steady_clock;
  pollfd device{fuse_session_fd(session), POLLIN, 0};
  fuse_buf request{};
  while (!fuse_session_exited(session)) {
    const auto until = Clock::now() + std::chrono::microseconds(100);
    while (poll(&device, 1, Clock::now() < until ? 0 : -1) == 0) {
    }
    if (fuse_session_receive_buf(session, &request) <= 0) {
      return;
    }
    fuse_session_process_buf(session, &request);
  }
}

}  // namespace

int main(int argc, char** argv) {
  if (argc < 2) {
    return 2;
  }
  options.insert(argv + 2, argv + argc);
  nodes[FUSE_ROOT_ID].attr.st_ino = FUSE_ROOT_ID;
  nodes[FUSE_ROOT_ID].attr.st_mode = S_IFDIR | 0755;
  nodes[FUSE_ROOT_ID].attr.st_nlink = 1;

  fuse_args args = FUSE_ARGS_INIT(0, nullptr);
  fuse_opt_add_arg(&args, argv[0]);
  fuse_opt_add_arg(&args, "-odefault_permissions");
  const fuse_lowlevel_ops ops = operations();
  fuse_session* session = fuse_session_new(&args, &ops, sizeof ops, nullptr);
  if (session == nullptr || fuse_session_mount(session, argv[1]) != 0) {
    return 1;
  }
  fuse_set_signal_handlers(session);
  if (options.contains("spin")) {
    serve_spinning(session);
  } else {
    fuse_session_loop_mt(session, 0);
  }
  fuse_session_unmount(session);
}
