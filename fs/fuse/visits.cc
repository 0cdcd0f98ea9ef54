#include "fs/fuse/visits.h"

#include "fs/versions/snapshots.h"
#include "store/base/digest.h"
#include "store/disk/processes.h"

namespace dedupfs::fs::fuse {
namespace {

// The kernel checks no permission for attributes that are so named.
constexpr std::string_view kVisitPrefix = "system.dedupfs.visit.";

}  // namespace

// Once the kernel knows the name of the snapshots, a walk through it takes no other lock.
void Visits::start(const store::Path& mountpoint, dev_t device, FindMounts find_mounts) {
  call(Relay::kSizes, Relay::Call::kInode, mountpoint / kSnapshotsName);
  const Lock lock(mutex_);
  mountpoint_ = mountpoint;
  device_ = device;
  find_mounts_ = std::move(find_mounts);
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
  return by_some_way(Relay::kLocking, guide, [&](const store::Path& directory) {
    make({file, noted}, Relay::kLocking, Relay::Call::kSetAttribute, directory);
    return is_done->load();
  });
}

// The lock of any directory but that of the snapshots may be held by a call that waits for this
// file's.
void Visits::ask_size(Node file, const std::function<void(std::optional<uint64_t>)>& tell) {
  for_sizes_.submit_now([=, this] {
    int64_t size = -1;
    by_some_way(Relay::kSizes, 0, [&](const store::Path& way) {
      const bool is_top =
          std::cmp_equal(call(Relay::kSizes, Relay::Call::kInode, way), Node{}.serial());
      size = make({file}, Relay::kSizes, Relay::Call::kSize, is_top ? way / kSnapshotsName : way);
      return size >= 0;
    });
    tell(size < 0 ? std::nullopt : std::optional<uint64_t>(size));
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

// Even the look at a path is left to the relay, since the path may lead through the mount by now.
bool Visits::by_some_way(Relay::Lane lane, pid_t guide,
                         const std::function<bool(const store::Path&)>& enter) {
  Lock lock(mutex_);
  const store::Path first_path = mountpoint_;
  const dev_t device = device_;
  const FindMounts find_mounts = find_mounts_;
  lock.unlock();
  const auto leads_in = [&](const store::Path& way) {
    return std::cmp_equal(call(lane, Relay::Call::kDevice, way), device) && enter(way);
  };
  return device != 0 &&
         (leads_in(store::proc_file(guide, "cwd")) ||
          std::ranges::any_of(find_mounts(device), leads_in) || leads_in(first_path));
}

int64_t Visits::call(Relay::Lane lane, Relay::Call kind, const store::Path& path) {
  return relay_.make(lane, kind, as_bytes(path.native()));
}

int64_t Visits::make(Visit visit, Relay::Lane lane, Relay::Call kind,
                     const store::Path& directory) {
  std::array<uint8_t, 16> secret{};
  store::fill_random(secret);
  const std::string name = std::string(kVisitPrefix) + store::to_hex(secret);
  {
    const Lock lock(mutex_);
    by_name_.emplace(name, std::move(visit));
  }
  const store::Path path = directory / name;
  const int64_t result = call(lane, kind, path);
  {
    const Lock lock(mutex_);
    by_name_.erase(name);
  }
  // Until the kernel finds that the name is gone, it keeps the file.
  call(lane, Relay::Call::kSize, path);
  return result;
}

}  // namespace dedupfs::fs::fuse
