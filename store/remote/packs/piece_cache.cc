#include "store/remote/packs/piece_cache.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <cinttypes>

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kPieceMemoryBytes = 48 * kMiB;

// Each takes about 200 bytes of memory.
constexpr size_t kMaxPieceFiles = 131072;

// A download never takes the last of the disk, which a commit may be about to need.
constexpr uint64_t kLeastFreeBytes = 128 * kMiB;
constexpr uint64_t kLeastFreeInodes = 256;

}  // namespace

PieceCache::PieceCache(Disk& disk, Path directory, Access access, uint64_t capacity_bytes)
    : disk_(disk),
      directory_(std::move(directory)),
      access_(access),
      capacity_bytes_(capacity_bytes) {
  load_directory();
}

Path PieceCache::path_of(const PackRange& range) const {
  return directory_ / fmt::format("{}-{}-{}", to_hex(range.name), range.begin, range.end);
}

void PieceCache::load_directory() {
  std::multimap<std::filesystem::file_time_type, PackRange> by_age;
  for (const Path& file : list_if_readable(directory_)) {
    std::array<char, 65> hex{};
    PackRange range;
    std::sscanf(file.filename().c_str(), "%64[0-9a-f]-%9" SCNu64 "-%9" SCNu64, hex.data(),
                &range.begin, &range.end);
    range.name = parse_digest(hex.data()).value_or(Digest{});
    if (std::error_code gone; file == path_of(range) && range.begin < range.end) {
      by_age.emplace(last_write_time(file, gone), range);
    }
  }
  for (const auto& [time, range] : by_age) {
    enter_file(range);
  }
}

std::optional<Bytes> PieceCache::read(const PackRange& range) {
  if (first_gap(range).length() > 0) {
    return std::nullopt;
  }
  Bytes bytes(range.length());
  for (size_t done = 0; done < bytes.size();) {
    const size_t count =
        read_some(range.name, range.begin + done, MutableByteView(bytes).subspan(done));
    if (count == 0) {
      return std::nullopt;
    }
    done += count;
  }
  return bytes;
}

size_t PieceCache::read_some(const Digest& name, uint64_t offset, MutableByteView bytes) {
  Lock lock(mutex_);
  const auto* stored = on_disk_.use(name, offset);
  if (const auto* held = in_memory_.first_in({name, offset, offset + 1})) {
    const auto [range, owner] = *held;
    lock.unlock();
    return as_text(*owner).copy(reinterpret_cast<char*>(bytes.data()), bytes.size(),
                                offset - range.begin);
  }
  if (stored == nullptr) {
    return 0;
  }
  const PackRange range = stored->range;
  lock.unlock();
  size_t count = 0;
  try {
    bytes = bytes.first(std::min<uint64_t>(bytes.size(), range.end - offset));
    count = recent_.open(path_of(range))->read_into(offset - range.begin, bytes);
  } catch (const Error&) {
    count = 0;
  }
  if (count == 0) {
    const Lock again(mutex_);
    remove_files(range);
  }
  return count;
}

void PieceCache::expect_read(PackRange range) {
  const Lock lock(mutex_);
  while (const auto* piece = in_memory_.first_in(range)) {
    in_memory_.use(range.name, piece->range.begin);
    range.begin = piece->range.end;
  }
}

bool PieceCache::has_any_on_disk(const Digest& name) {
  const Lock lock(mutex_);
  return on_disk_.first_in({name, 0, UINT32_MAX}) != nullptr;
}

PackRange PieceCache::first_gap(PackRange range) {
  const Lock lock(mutex_);
  for (PackRange gap = range; gap.begin < gap.end; range.begin = gap.begin) {
    const auto narrow = [&](const auto* piece) {
      if (piece != nullptr && piece->range.begin <= range.begin) {
        gap.begin = std::max(gap.begin, piece->range.end);
      } else if (piece != nullptr) {
        gap.end = std::min(gap.end, piece->range.begin);
      }
    };
    narrow(in_memory_.first_in(range));
    narrow(on_disk_.first_in(range));
    if (gap.begin == range.begin) {
      return gap;
    }
    gap.end = range.end;
  }
  return {range.name, range.end, range.end};
}

uint64_t PieceCache::length_before(const PackRange& range) {
  const Lock lock(mutex_);
  const auto* piece =
      range.begin > 0 ? in_memory_.first_in({range.name, range.begin - 1, range.begin}) : nullptr;
  return piece != nullptr ? piece->range.length() : 0;
}

void PieceCache::add(const Digest& name, uint64_t offset, Bytes bytes, Keep keep) {
  const PackRange range{name, offset, offset + bytes.size()};
  if (bytes.empty()) {
    return;
  }
  const auto owner = std::make_shared<const Bytes>(std::move(bytes));
  Lock lock(mutex_);
  in_memory_.erase(range);
  in_memory_.insert(range, owner);
  while (in_memory_.bytes() > kPieceMemoryBytes && in_memory_.count() > 1) {
    in_memory_.erase(in_memory_.oldest());
  }
  const bool fits = range.length() + left_bytes_ <= capacity_bytes_;
  if (keep == Keep::kInMemory || access_ == Access::kReadOnly || !fits ||
      holds_against_downloads_ > 0 || on_disk_.first_in(range) != nullptr) {
    return;
  }
  lock.unlock();
  if (write_file(range, *owner)) {
    const Lock again(mutex_);
    enter_file(range);
    trim();
  }
}

bool PieceCache::write_file(const PackRange& range, ByteView bytes) {
  const auto has_room = [&] {
    struct statvfs space {};
    return disk_.statvfs(directory_.parent_path().c_str(), space) == 0 &&
           space.f_bavail * space.f_frsize >= kLeastFreeBytes &&
           (space.f_files == 0 || space.f_favail >= kLeastFreeInodes);
  };
  try {
    if (!has_room()) {
      evict_one();
      return false;
    }
    make_directory(disk_, directory_);
    File(disk_, path_of(range), O_WRONLY | O_CREAT).write(0, bytes);
    return true;
  } catch (const Error&) {
    disk_.unlink(path_of(range).c_str());
    return false;
  }
}

// Under the lock, so that a reader who has just missed the file finds it here. If it cannot be
// moved, it is dropped: the disk may be full of packs that wait.
void PieceCache::adopt(const PackRange& range, const Path& file) {
  const Lock lock(mutex_);
  disk_.mkdir(directory_.c_str());
  if (range.length() > 0 && disk_.rename(file.c_str(), path_of(range).c_str()) == 0) {
    enter_file(range);
  } else {
    remove_file(disk_, file);
  }
}

void PieceCache::forget(const PackRange& range) {
  const Lock lock(mutex_);
  in_memory_.erase(range);
  remove_files(range);
}

void PieceCache::leave_room(uint64_t bytes) {
  const Lock lock(mutex_);
  left_bytes_ = bytes;
  trim();
}

bool PieceCache::evict_one() {
  const Lock lock(mutex_);
  const bool has_any = on_disk_.count() > 0 && may_evict();
  if (has_any) {
    remove_files(on_disk_.oldest());
  }
  return has_any;
}

uint64_t PieceCache::disk_bytes() {
  const Lock lock(mutex_);
  return on_disk_.bytes();
}

void PieceCache::enter_file(const PackRange& range) {
  const auto* old = on_disk_.first_in(range);
  if (old == nullptr || old->range != range) {
    remove_files(range);
    on_disk_.insert(range, {});
  }
}

// A file that cannot be removed is found again by the next mount.
void PieceCache::remove_files(PackRange range) {
  for (const PackRange& piece : on_disk_.erase(range)) {
    if (access_ == Access::kReadWrite) {
      disk_.unlink(path_of(piece).c_str());
      recent_.close_all();
    }
  }
}

void PieceCache::trim() {
  const uint64_t limit = capacity_bytes_ - std::min(capacity_bytes_, left_bytes_);
  while (access_ == Access::kReadWrite && may_evict() &&
         (on_disk_.bytes() > limit || on_disk_.count() > kMaxPieceFiles)) {
    remove_files(on_disk_.oldest());
  }
}

}  // namespace dedupfs::store
