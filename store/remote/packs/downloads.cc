#include "store/remote/packs/downloads.h"

#include <fmt/core.h>

#include "store/packs/contents.h"

namespace dedupfs::store {
namespace {

// A request costs about as much as this many bytes do.
constexpr uint64_t kLeastDownloadBytes = 4 * kSegmentBytes;

// Reading on from the last download doubles it, up to this. That serves small files read in order.
constexpr uint64_t kLongestGuessBytes = 4 * kMiB;

PackRange widened(const Pack& pack, uint64_t begin, uint64_t end, uint64_t unit) {
  const uint64_t wide_end = std::min(pack.size_bytes, (end + unit - 1) / unit * unit);
  return {pack.key().name, std::min(begin, wide_end) / unit * unit, wide_end};
}

}  // namespace

void Downloads::fetch(const Pack& pack, uint64_t begin, uint64_t end) {
  const PackRange wanted = widened(pack, begin, end, 1);
  cache_.expect_read(wanted);
  if (cache_.first_gap(wanted).length() == 0) {
    return;
  }
  for (PackRange rest = widened(pack, begin, end, kLeastDownloadBytes); rest.begin < rest.end;) {
    rest.begin = fetch_first_gap(pack, rest);
  }
}

// Returns the offset up to which there is nothing more to be done.
uint64_t Downloads::fetch_first_gap(const Pack& pack, const PackRange& wanted) {
  Lock lock(mutex_);
  PackRange gap = cache_.first_gap(wanted);
  if (gap.length() == 0) {
    return wanted.end;
  }
  const uint64_t guess = std::min(kLongestGuessBytes, 2 * cache_.length_before(gap));
  gap.end = std::max(gap.end, widened(pack, gap.begin, gap.begin + guess, kSegmentBytes).end);
  gap = cache_.first_gap(gap);
  const auto* other = running_.first_in(gap);
  if (other != nullptr && other->range.begin <= gap.begin) {
    const auto [range, arrival] = *other;
    lock.unlock();
    arrival.get();
    return range.end;
  }
  if (other != nullptr) {
    gap.end = other->range.begin;
  }
  if (gap.length() == 0) {
    return gap.end;
  }
  std::packaged_task<void()> task([&] { download(pack, gap); });
  const Arrival arrival = task.get_future();
  running_.insert(gap, arrival);
  {
    const Unlock downloading(mutex_);
    task();
  }
  running_.erase(gap);
  arrival.get();
  return gap.end;
}

void Downloads::download(const Pack& pack, const PackRange& range) {
  const PackRange wide = widened(pack, range.begin, range.end, kSegmentBytes);
  std::optional<Vault::Part> part =
      vault_.get_part(pack_object(pack.key()), wide.begin, wide.length());
  if (part && part->altered.empty() && part->bytes.size() == wide.length()) {
    cache_.add(wide.name, wide.begin, std::move(part->bytes), PieceCache::Keep::kAlsoOnDisk);
  }
}

std::optional<Bytes> Downloads::read_original(const Pack& pack, uint64_t begin, uint64_t end) {
  const std::string name = pack_object(pack.key());
  const PackRange wide = widened(pack, begin, end, kSegmentBytes);
  const std::optional<Vault::Part> part = vault_.get_part(name, wide.begin, wide.length());
  if (!part) {
    return std::nullopt;
  }
  if (!part->altered.empty()) {
    throw_bad_object(name, fmt::format("has been altered, near offset {} of the pack",
                                       wide.begin + part->altered.front()));
  }
  const auto at = [&](uint64_t offset) {
    return part->bytes.begin() + std::min<uint64_t>(offset - wide.begin, part->bytes.size());
  };
  return Bytes(at(begin), at(end));
}

std::optional<std::string> Downloads::check(const Pack& pack, bool reads_it) {
  const std::string name = pack_object(pack.key());
  try {
    if (reads_it) {
      Bytes bytes = vault_.get(name, pack.size_bytes);
      if (!is_whole_pack(pack.key().name, bytes)) {
        throw_bad_object(name, "is damaged");
      }
      cache_.add(pack.key().name, 0, std::move(bytes), PieceCache::Keep::kInMemory);
      return std::nullopt;
    }
    std::optional<uint64_t> stored_bytes;
    vault_.bucket().list(name, "", [&](const Listed& object) {
      stored_bytes = object.name == name ? object.size_bytes : stored_bytes;
    });
    if (stored_bytes != vault_.stored_size(pack.size_bytes)) {
      throw_bad_object(name, stored_bytes ? "has the wrong size" : "is missing");
    }
    return std::nullopt;
  } catch (const Damage& damage) {
    return damage.what();
  }
}

}  // namespace dedupfs::store
