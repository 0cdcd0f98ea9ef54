#include "fs/fuse/visits.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "fs/versions/snapshots.h"
#include "store/base/digest.h"

namespace dedupfs::fs::fuse {
namespace {

// The kernel checks no permission for attributes that are so named.
constexpr std::string_view kVisitPrefix = "system.dedupfs.visit.";

// All zeros if there is none.
struct statx cached_status(const store::Path& path, unsigned fields = 0) {
  struct statx status {};
  ::statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC, fields, &status);
  return status;
}

// The lock of any other directory may be held by a call that waits for the visited file's.
store::Path snapshots_if_reached(const store::Path& way) {
  return cached_status(way, STATX_INO).stx_ino == Node{}.serial() ? way / kSnapshotsName : way;
}

}  // namespace

dev_t device_on(const store::Path& path) {
  const struct statx status = cached_status(path);
  return makedev(status.stx_dev_major, status.stx_dev_minor);
}

void Visits::start(const store::Path& mountpoint, dev_t device, FindMounts find_mounts) {
  const Lock lock(mutex_);
  find_mounts_ = std::move(find_mounts);
  mountpoint_ = mountpoint;
  device_ = device;
}

bool Visits::with_lock(Node file, pid_t guide, const Work& work) {
  const auto is_done = std::make_shared<std::atomic<bool>>(false);
  const Work noted = [=](const Notifier::Done& done) {
    work([=] {
      *is_done = true;
      done();
    });
  };
  const Lock one_at_a_time(locking_);
  return std::ranges::any_of(ways_in(guide), [&](const store::Path& directory) {
    make({file, noted}, Relay::kLocking, Relay::Call::kSetAttribute, directory);
    return is_done->load();
  });
}

void Visits::ask_size(Node file, const std::function<void(std::optional<uint64_t>)>& tell) {
  for_sizes_.submit_now([=, this] {
    for (const store::Path& way : ways_in(0)) {
      const int64_t size =
          make({file}, Relay::kSizes, Relay::Call::kSize, snapshots_if_reached(way));
      if (size >= 0) {
        tell(size);
        return;
      }
    }
    tell(std::nullopt);
  });
}

std::optional<Node> Visits::take_file(std::string_view name) {
  if (!name.starts_with(kVisitPrefix)) {
    return std::nullopt;
  }
  const Lock lock(mutex_);
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? std::nullopt : std::exchange(found->second.file, std::nullopt);
}

Visits::Work Visits::take_work(std::string_view name) {
  const Lock lock(mutex_);
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? nullptr : std::exchange(found->second.work, nullptr);
}

std::vector<store::Path> Visits::ways_in(pid_t guide) {
  Lock lock(mutex_);
  std::vector<store::Path> ways = {mountpoint_};
  const dev_t device = device_;
  const FindMounts find_mounts = find_mounts_;
  lock.unlock();
  if (device == 0) {
    return {};
  }
  if (device_on(ways.front()) != device) {
    ways = find_mounts(device);
  }
  ways.emplace(ways.begin(), fmt::format("/proc/{}/cwd", guide));
  std::erase_if(ways, [&](const store::Path& way) { return device_on(way) != device; });
  return ways;
}

int64_t Visits::make(Visit visit, Relay::Lane lane, Relay::Call call,
                     const store::Path& directory) {
  std::array<uint8_t, 16> secret{};
  store::fill_random(secret);
  const std::string name = std::string(kVisitPrefix) + store::to_hex(secret);
  {
    const Lock lock(mutex_);
    by_name_.emplace(name, std::move(visit));
  }
  const store::Path path = directory / name;
  const int64_t result = relay_.make(lane, call, as_bytes(path.native()));
  {
    const Lock lock(mutex_);
    by_name_.erase(name);
  }
  // Until the kernel finds that the name is gone, it keeps the file.
  relay_.make(lane, Relay::Call::kSize, as_bytes(path.native()));
  return result;
}

}  // namespace dedupfs::fs::fuse
