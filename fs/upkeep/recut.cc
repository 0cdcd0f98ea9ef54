#include "fs/upkeep/recut.h"

#include <algorithm>
#include <map>

namespace dedupfs::fs {
namespace {

using store::Extent;

// How far past a region cutting goes on, in search of a cut that the old extents have too.
constexpr uint64_t kResyncChunks = 4;

enum class Verdict { kFine, kRecut, kHeldBySnapshot };

Verdict judge(const store::Tables& tables, const std::vector<Extent>& extents, uint32_t avg_len) {
  std::map<ChunkId, uint64_t> used;
  uint64_t mapped = 0;
  size_t frozen = 0;
  size_t stretches = 0;
  for (size_t i = 0; i < extents.size(); ++i) {
    used[extents[i].chunk] += extents[i].length;
    mapped += extents[i].length;
    frozen += number(extents[i].born) <= tables.counters.frozen ? 1 : 0;
    stretches += i == 0 || extents[i - 1].end() != extents[i].offset ? 1 : 0;
  }
  uint64_t dead = 0;
  for (const auto& [id, bytes] : used) {
    const std::optional<store::Chunk> chunk = tables.chunks.find(id);
    dead += chunk ? chunk->length - std::min<uint64_t>(chunk->length, bytes) : 0;
  }
  if (dead * 32 <= mapped && extents.size() <= stretches + 3 * mapped / avg_len / 2) {
    return Verdict::kFine;
  }
  // The old chunks would stay, and the new ones come on top.
  return 2 * frozen > extents.size() ? Verdict::kHeldBySnapshot : Verdict::kRecut;
}

// Rewrites the extents of one file, whose lock it holds.
class Recutter {
 public:
  Recutter(Content& content, InodeId inode)
      : content_(content), inode_(inode), file_(content.files(), inode) {}

  enum class Outcome { kDone, kForLater, kOutOfReach };
  Outcome recut(const store::Fragmented& region) {
    const chunker::Params& params = content_.pipeline().chunker.params();
    std::vector<Extent> extents;
    {
      const store::Reading tables = content_.read();
      const std::optional<Inode> inode = tables->inodes.find(inode_);
      if (!inode || inode->links == 0) {
        return Outcome::kDone;
      }
      extents = tables->extents.list(inode_, region.begin(), region.end());
      const Verdict verdict = judge(*tables, extents, params.avg_len);
      if (verdict != Verdict::kRecut) {
        return verdict == Verdict::kFine ? Outcome::kDone : Outcome::kForLater;
      }
      const uint64_t reach = region.end() + (kResyncChunks + 1) * params.max_len;
      extents = tables->extents.list(inode_, region.begin(), reach);
    }
    const auto apart = [](const Extent& a, const Extent& b) { return a.end() != b.offset; };
    for (auto first = extents.begin(); first != extents.end() && first->offset < region.end();) {
      auto last = std::adjacent_find(first, extents.end(), apart);
      last += last == extents.end() ? 0 : 1;
      if (!recut_stretch({first, last}, region.end())) {
        return Outcome::kOutOfReach;
      }
      first = last;
    }
    return Outcome::kDone;
  }

 private:
  // A stretch has no hole in it. Its start is a real cut if the region before it has been recut.
  // Returns whether it was within reach.
  bool recut_stretch(std::span<const Extent> stretch, uint64_t region_end) {
    const chunker::Chunker& chunker = content_.pipeline().chunker;
    const uint64_t begin = stretch.front().offset;
    const uint64_t end = stretch.back().end();
    const uint64_t give_up_at = region_end + kResyncChunks * chunker.params().max_len;
    const auto meets_old_cut = [&](uint64_t offset) {
      return std::any_of(stretch.begin(), stretch.end(), [offset](const Extent& extent) {
        return extent.offset == offset && extent.chunk_offset == 0;
      });
    };
    const auto stored =
        read_stored(content_.pipeline(), Node{inode_}, begin, end, store::Reach::kLocal);
    const Bytes bytes = stored ? stored->joined() : Bytes();
    for (uint64_t cut = begin;
         stored && cut < std::min(end, give_up_at) && !(cut >= region_end && meets_old_cut(cut));) {
      const ByteView rest = ByteView(bytes).subspan(cut - begin);
      const size_t length = chunker.find_cut(rest).value_or(rest.size());
      replace(cut, rest.first(length));
      cut += length;
    }
    return stored.has_value();
  }

  void replace(uint64_t offset, ByteView bytes) {
    constexpr uint64_t kRowsPerBlock = 3;
    store::Room room = content_.committer().admit_step(
        {bytes.size(), kRowsPerBlock * (bytes.size() / (4 * kKiB) + 8)});
    const store::Pin pin = content_.pipeline().store_piece(room, bytes);
    const store::Transaction transaction = content_.write(room);
    const std::vector<Extent> old = transaction->extents.list(inode_, offset, offset + 1);
    std::optional<Inode> inode = transaction->inodes.find(inode_);
    const bool is_same = !old.empty() && old[0].chunk == pin.chunk() && old[0].offset == offset &&
                         old[0].length == bytes.size();
    // The file may have been deleted meanwhile, which does not wait for its lock.
    if (is_same || !inode || inode->links == 0) {
      return;
    }
    const Extent extent{.offset = offset, .length = bytes.size(), .chunk = pin.chunk()};
    transaction->extents.punch(*inode, offset, extent.end(), store::ExtentTable::Marking::kLeave);
    if (pin) {
      transaction->extents.insert(*inode, extent);
    }
    if (extent.end() == inode->size_bytes) {
      inode->last_cut = offset;
    }
    transaction->inodes.update(*inode);
  }

  Content& content_;
  const InodeId inode_;
  const StoredFile file_;
};

void recut_region(Content& content, const store::Fragmented& region) {
  content.committer().prepare_to_store();
  try {
    Recutter::Outcome outcome = Recutter(content, region.inode).recut(region);
    if (outcome == Recutter::Outcome::kOutOfReach) {
      const uint64_t margin = (kResyncChunks + 2) * content.pipeline().chunker.params().max_len;
      fetch_stored(content.pipeline(), Node{region.inode}, region.begin(), region.end() + margin);
      // What is out of reach even now is damaged, and the region stays as it is.
      outcome = Recutter(content, region.inode).recut(region);
    }
    if (outcome == Recutter::Outcome::kForLater) {
      return;
    }
  } catch (const Damage& damage) {
    content.pipeline().volume.log()(damage.what());
  }
  content.write(content.admit_freeing())->fragments.erase(region);
}

}  // namespace

bool recut_fragmented(Content& content, int64_t quiet_seconds, store::Progress& progress) {
  const uint64_t regions = content.read()->fragments.count();
  progress.expect(regions * store::Fragmented::kRegionBytes);
  bool left_some = false;
  const auto next_after = [&](const store::Fragmented& region) {
    return content.read()->fragments.next(region);
  };
  for (auto region = next_after({}); region; region = next_after(*region)) {
    if (std::abs(Timestamp::now().seconds - region->marked_at_s) < quiet_seconds) {
      left_some = true;
    } else {
      recut_region(content, *region);
    }
    progress.advance(store::Fragmented::kRegionBytes);
  }
  return left_some;
}

}  // namespace dedupfs::fs
