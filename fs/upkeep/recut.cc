#include "fs/upkeep/recut.h"

#include <algorithm>
#include <map>

namespace dedupfs::fs {
namespace {

using store::Extent;

// How far past a region cutting goes on, in search of a cut that the old extents have too.
constexpr uint64_t kResyncChunks = 4;

enum class Verdict { kFine, kRecut, kHeldBySnapshot };

Verdict judge(store::Tables& tables, const std::vector<Extent>& extents, uint32_t avg_len) {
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
  Recutter(Core& core, InodeId inode) : core_(core), inode_(inode), file_(core.files, inode) {}

  // Returns whether the mark has been dealt with.
  bool recut(const store::Fragmented& region) {
    const chunker::Params& params = core_.pipeline.chunker.params();
    std::vector<Extent> extents;
    {
      const store::Transaction transaction = core_.catalog.read();
      const std::optional<Inode> inode = transaction->inodes.find(inode_);
      if (!inode || inode->links == 0) {
        return true;
      }
      extents = transaction->extents.list(inode_, region.begin(), region.end());
      const Verdict verdict = judge(*transaction, extents, params.avg_len);
      if (verdict != Verdict::kRecut) {
        return verdict == Verdict::kFine;
      }
      const uint64_t reach = region.end() + (kResyncChunks + 1) * params.max_len;
      extents = transaction->extents.list(inode_, region.begin(), reach);
    }
    const auto apart = [](const Extent& a, const Extent& b) { return a.end() != b.offset; };
    for (auto first = extents.begin(); first != extents.end() && first->offset < region.end();) {
      auto last = std::adjacent_find(first, extents.end(), apart);
      last += last == extents.end() ? 0 : 1;
      recut_stretch({first, last}, region.end());
      first = last;
    }
    return true;
  }

 private:
  // A stretch has no hole in it. Its start is a real cut if the region before it has been recut.
  void recut_stretch(std::span<const Extent> stretch, uint64_t region_end) {
    const chunker::Chunker& chunker = core_.pipeline.chunker;
    const uint64_t begin = stretch.front().offset;
    const uint64_t end = stretch.back().end();
    const uint64_t give_up_at = region_end + kResyncChunks * chunker.params().max_len;
    const auto meets_old_cut = [&](uint64_t offset) {
      return std::any_of(stretch.begin(), stretch.end(), [offset](const Extent& extent) {
        return extent.offset == offset && extent.chunk_offset == 0;
      });
    };
    const Bytes bytes =
        read_stored(core_.volume, Node{inode_}, begin, end, store::Reach::kLocal).joined();
    for (uint64_t cut = begin; cut < std::min(end, give_up_at);) {
      if (cut >= region_end && meets_old_cut(cut)) {
        return;
      }
      const ByteView rest = ByteView(bytes).subspan(cut - begin);
      const size_t length = chunker.find_cut(rest).value_or(rest.size());
      replace(cut, rest.first(length));
      cut += length;
    }
  }

  void replace(uint64_t offset, ByteView bytes) {
    constexpr uint64_t kRowsPerBlock = 3;
    core_.committer.admit_step(kRowsPerBlock * (bytes.size() / (4 * kKiB) + 8), bytes.size());
    const store::Pin pin = core_.pipeline.store_piece(bytes);
    const store::Transaction transaction = core_.catalog.write();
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

  Core& core_;
  const InodeId inode_;
  const StoredFile file_;
};

void recut_region(Core& core, const store::Fragmented& region) {
  core.committer.prepare_to_store();
  try {
    bool is_done = false;
    const auto recut = [&] { is_done = Recutter(core, region.inode).recut(region); };
    if (!runs_without(EREMOTE, recut)) {
      const uint64_t margin = (kResyncChunks + 2) * core.pipeline.chunker.params().max_len;
      fetch_stored(core.volume, Node{region.inode}, region.begin(), region.end() + margin);
      // What is out of reach even now is damaged, and the region stays as it is.
      is_done = !runs_without(EREMOTE, recut) || is_done;
    }
    if (!is_done) {
      return;
    }
  } catch (const Damage& damage) {
    core.volume.log()(damage.what());
  }
  core.committer.admit_freeing();
  core.catalog.write()->fragments.erase(region);
}

}  // namespace

bool recut_fragmented(Core& core, int64_t quiet_seconds, store::Progress& progress) {
  const uint64_t regions = core.catalog.read()->fragments.count();
  progress.expect(regions * store::Fragmented::kRegionBytes);
  bool left_some = false;
  const auto next_after = [&](const store::Fragmented& region) {
    return core.catalog.read()->fragments.next(region);
  };
  for (auto region = next_after({}); region; region = next_after(*region)) {
    if (std::abs(Timestamp::now().seconds - region->marked_at_s) < quiet_seconds) {
      left_some = true;
    } else {
      recut_region(core, *region);
    }
    progress.advance(store::Fragmented::kRegionBytes);
  }
  return left_some;
}

}  // namespace dedupfs::fs
