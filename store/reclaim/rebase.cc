#include "store/reclaim/rebase.h"

#include <algorithm>

namespace dedupfs::store {
namespace {

constexpr uint64_t kMaxPlanBytes = 32 * kMiB;
constexpr uint64_t kRowsToReencode = 12;

// Rewriting takes time and leaves garbage, so it has to save this part of the base's size.
constexpr uint64_t kLeastSavingDivisor = 8;

// At best, the deltas all repeat what the smallest one holds, and less of the base is of use.
bool may_pay(const Chunk& base, const std::vector<Chunk>& deltas) {
  uint64_t total_length = 0;
  uint64_t longest = 0;
  uint64_t smallest_record = UINT64_MAX;
  for (const Chunk& delta : deltas) {
    total_length += delta.length;
    longest = std::max<uint64_t>(longest, delta.length);
    smallest_record = std::min<uint64_t>(smallest_record, delta.place.length);
  }
  const uint64_t unused = base.length - std::min<uint64_t>(base.length, longest);
  const uint64_t hoped_for =
      unused * base.place.length / base.length + deltas.size() * smallest_record;
  return total_length <= kMaxPlanBytes && hoped_for >= base.place.length / kLeastSavingDivisor;
}

// The newest is the best base for versions to come, unless it is too short to cover the others.
void put_new_base_first(std::vector<Chunk>& deltas) {
  const auto by_length = [](const Chunk& a, const Chunk& b) { return a.length < b.length; };
  const uint32_t longest = std::max_element(deltas.begin(), deltas.end(), by_length)->length;
  const auto rank = [longest](const Chunk& chunk) {
    return std::pair(chunk.length >= longest - longest / 8, chunk.id);
  };
  std::sort(deltas.begin(), deltas.end(),
            [&](const Chunk& a, const Chunk& b) { return rank(a) > rank(b); });
}

void carry_out(Volume& volume, const Rebase& plan) {
  uint64_t bytes = 0;
  for (const Rebase::Step& step : plan.steps) {
    bytes += step.encoding.stored_length(step.bytes);
  }
  // What this frees comes back only when its pack is rewritten, so room for that must be left.
  const Debt debt{bytes, plan.steps.size() * kRowsToReencode};
  std::optional<Room> spare = volume.try_room(debt);
  Room room = spare ? *std::move(spare) : volume.room_to_free(debt, {kFullPackBytes});
  ChunkWriter& writer = volume.chunk_writer();
  const ChunkId new_base = plan.steps.front().chunk.id;
  const Pin pin = writer.pin(new_base);
  for (const Rebase::Step& step : plan.steps) {
    const Record record = step.encoding.record(step.chunk, step.bytes);
    if (record.codec == Codec::kDelta) {
      writer.replace(room, step.chunk, record, new_base);
    } else if (!writer.replace(room, step.chunk, record, kNoChunk, writer.sketch_of(step.bytes))) {
      return;
    }
  }
}

}  // namespace

std::optional<Rebase> plan_rebase(Volume& volume, const Chunk& base, std::vector<Chunk> deltas) {
  if (deltas.empty() || deltas.size() > kMaxRebasedDeltas || !may_pay(base, deltas)) {
    return std::nullopt;
  }
  put_new_base_first(deltas);
  const Encoder& encoder = volume.chunk_writer().encoder();
  Rebase plan;
  Chunk new_base = deltas.front();
  uint64_t old_bytes = base.place.length;
  uint64_t new_bytes = 0;
  for (const Chunk& delta : deltas) {
    std::optional<Bytes> bytes;
    runs_without(EIO, [&] { bytes = volume.chunk_reader().read(delta.id, Reach::kLocal); });
    if (!bytes) {
      return std::nullopt;  // The saving is not worth a download, and damage may yet be healed.
    }
    Rebase::Step step{delta, *std::move(bytes)};
    if (plan.steps.empty()) {
      step.encoding = encoder.full(step.bytes);
      new_base.place.length = static_cast<uint32_t>(step.encoding.stored_length(step.bytes));
    } else {
      step.encoding = encoder.against(step.bytes, new_base, plan.steps.front().bytes);
    }
    old_bytes += delta.place.length;
    new_bytes += step.encoding.stored_length(step.bytes);
    plan.steps.push_back(std::move(step));
  }
  if (new_bytes + base.place.length / kLeastSavingDivisor > old_bytes) {
    return std::nullopt;
  }
  plan.saved_bytes = old_bytes - new_bytes;
  return plan;
}

void rebase_deltas(Volume& volume, Progress& progress) {
  Catalog& catalog = volume.catalog();
  for (ChunkId after{};;) {
    const std::vector<Chunk> next = catalog.read()->chunks.unused(after, 1);
    if (next.empty()) {
      return;
    }
    const Chunk& base = next.front();
    after = base.id;
    if (base.dependents == 0 || volume.chunk_writer().is_pinned(base.id)) {
      continue;
    }
    std::vector<Chunk> deltas = catalog.read()->chunks.used_deltas(base.id, kMaxRebasedDeltas + 1);
    if (const std::optional<Rebase> plan = plan_rebase(volume, base, std::move(deltas))) {
      carry_out(volume, *plan);
    } else {
      catalog.write(volume.room_to_free({.rows = 1}))->chunks.settle(base);
    }
    progress.advance(0);
  }
}

}  // namespace dedupfs::store
