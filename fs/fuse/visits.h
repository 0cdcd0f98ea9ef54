#pragma once

#include <map>

#include "fs/fuse/control.h"
#include "fs/fuse/notifier.h"
#include "store/disk/file.h"

namespace dedupfs::fs::fuse {

// Has the Relay make a system call on one of the mount's files, as any program might, for what no
// notification can do. The file is found under a secret name that serves for one lookup. Any thread
// may call.
class Visits {
 public:
  using Work = std::function<void(const Notifier::Done&)>;

  explicit Visits(Relay& relay) : relay_(relay) {}

  void start(const store::Path& mountpoint, dev_t device, FindMounts find_mounts);
  void wait_until_idle() { for_sizes_.wait_until_idle(); }

  // Starts `work` once the kernel holds the file's lock, and has it held until that is done.
  // Returns false if there is no way in: neither a mount point, nor the working directory of
  // `guide`. Not for a thread that serves a request.
  bool with_lock(Node file, pid_t guide, const Work& work);

  // Tells, from another thread, the size that the kernel has for the file, if that can be learnt.
  void ask_size(Node file, const std::function<void(std::optional<uint64_t>)>& tell);

  // For a LOOKUP and a SETXATTR. They give nothing unless the request is a visit's.
  std::optional<Node> take_file(std::string_view name);
  Work take_work(std::string_view name);

 private:
  struct Visit {
    std::optional<Node> file;
    Work work;
  };

  // Tries each directory that leads into the mount, until `enter` returns true.
  bool by_some_way(Relay::Lane lane, pid_t guide,
                   const std::function<bool(const store::Path&)>& enter);
  int64_t call(Relay::Lane lane, Relay::Call kind, const store::Path& path);
  int64_t make(Visit visit, Relay::Lane lane, Relay::Call kind, const store::Path& directory);

  Relay& relay_;

  Mutex locking_{Rank::kVisits};
  Mutex mutex_{Rank::kLeaf};
  store::Path mountpoint_ GUARDED_BY(mutex_);
  dev_t device_ GUARDED_BY(mutex_) = 0;
  FindMounts find_mounts_ GUARDED_BY(mutex_);
  std::map<std::string, Visit, std::less<>> by_name_ GUARDED_BY(mutex_);

  store::WorkerPool for_sizes_{1};
};

}  // namespace dedupfs::fs::fuse
