#include "store/check/pack_check.h"

#include <fmt/core.h>

#include <map>

#include "store/check/pack_names.h"
#include "store/check/suspect_packs.h"

namespace dedupfs::store {
namespace {

bool has_byte(Volume& volume, const Pack& pack, uint64_t offset) {
  return !volume.chunk_reader().read_pack(pack, offset, 1).empty();
}

// Returns why the chunk cannot be read, if it cannot.
std::optional<std::string> check_chunk(Volume& volume, const Chunk& chunk, Reach reach) {
  std::string problem = "it is out of reach";
  try {
    if (volume.chunk_reader().read(chunk.id, reach)) {
      return std::nullopt;
    }
  } catch (const Unreadable& unreadable) {
    problem = unreadable.what();
  }
  // Reclaiming may have taken it meanwhile.
  const std::optional<Chunk> now = volume.catalog().read()->chunks.find(chunk.id);
  return now && now->is_needed() ? std::optional(problem) : std::nullopt;
}

// Threads take the chunks in turn, so the pack is read nearly in order.
std::map<ChunkId, std::string> check_chunks(Volume& volume, const std::vector<Chunk>& chunks,
                                            Reach reach, WorkerPool& pool) {
  std::atomic<size_t> next = 0;
  Mutex mutex(Rank::kLeaf);
  std::map<ChunkId, std::string> problems;
  pool.repeat_on_each_thread([&] {
    const size_t i = next++;
    if (i >= chunks.size()) {
      return false;
    }
    if (std::optional<std::string> problem = check_chunk(volume, chunks[i], reach)) {
      const Lock lock(mutex);
      problems[chunks[i].id] = *std::move(problem);
    }
    return true;
  });
  return problems;
}

// The catalog names a pack before it is moved into place, so these mean that the catalog is old.
// An earlier owner, though, may have uploaded more than its last copy names.
void check_for_unknown_packs(Volume& volume, PackNames& known, Findings& findings) {
  const bool is_owner = !volume.format().is_attached_read_only();
  volume.storage().list([&](const PackKey& key, uint64_t size_bytes) {
    if (!known.note_listed(key.name, size_bytes) && is_owner &&
        key.epoch == volume.storage().epoch()) {
      findings.problem(fmt::format("{} is not in the catalog", describe(Pack{.name = key.name})));
    }
  });
}

// A failure that does not come again is still a sign of a failing disk.
PackVerdict check_if_suspect(Volume& volume, const Pack& pack, const SuspectPacks& suspects,
                             WorkerPool& pool) {
  if (pack.live_bytes == 0) {
    return {};
  }
  const auto suspect = suspects.find(pack.id);
  const std::optional<std::string> failure =
      suspect != suspects.end() ? suspect->second : check_pack_file(volume, pack, Depth::kData);
  if (!failure) {
    return {};
  }
  PackVerdict verdict = check_pack(volume, pack.id, Depth::kData, pool);
  if (verdict.problems.empty()) {
    verdict.problems.push_back(*failure + ", though a second try succeeded");
  }
  return verdict;
}

}  // namespace

std::optional<std::string> check_pack_file(Volume& volume, const Pack& pack, Depth depth) {
  if (std::optional<std::string> problem = volume.storage().check(pack, depth == Depth::kData)) {
    return problem;
  }
  try {
    if (pack.size_bytes > 0 && !has_byte(volume, pack, pack.size_bytes - 1)) {
      return fmt::format("{} is cut short", describe(pack));
    }
    if (pack.name && has_byte(volume, pack, pack.size_bytes)) {
      return fmt::format("{} has bytes after its end", describe(pack));
    }
    if (pack.name && depth == Depth::kData &&
        pack.name != sha256(volume.chunk_reader().read_pack(pack, pack.record_bytes,
                                                            pack.size_bytes - pack.record_bytes))) {
      return fmt::format("{} has a damaged table of contents", describe(pack));
    }
    return std::nullopt;
  } catch (const Damage& error) {
    return error.what();
  }
}

PackVerdict check_pack(Volume& volume, PackId id, Depth depth, WorkerPool& pool) {
  const auto find_pack = [&] { return volume.catalog().read()->packs.find(id); };
  const std::optional<Pack> pack = find_pack();
  // Reclaiming removes a dead pack's file before its row.
  if (!pack || pack->live_bytes == 0) {
    return {};
  }
  PackVerdict verdict;
  std::optional<std::string> file_problem;
  try {
    file_problem = check_pack_file(volume, *pack, depth);
  } catch (const Withheld& withheld) {
    file_problem = fmt::format("{}: {}", describe(*pack), withheld.what());
    verdict.is_withheld = true;
  }
  if (const std::optional<Pack> now = find_pack();
      file_problem && now && now->name == pack->name && now->live_bytes > 0) {
    verdict.problems.push_back(*file_problem);
    verdict.is_file_damaged = true;
  }
  if (!file_problem && depth == Depth::kStructure) {
    return verdict;
  }
  const std::vector<Chunk> chunks = volume.catalog().read()->chunks.in_pack(id);
  const Reach reach = verdict.is_withheld ? Reach::kLocal : Reach::kAnywhere;
  for (const auto& [chunk, problem] : check_chunks(volume, chunks, reach, pool)) {
    verdict.bad_chunks.push_back(chunk);
    if (!file_problem) {
      verdict.problems.push_back(problem);
    }
  }
  return verdict;
}

void check_packs(Volume& volume, Depth depth, Harm found, DamageMap& damage, Findings& findings) {
  Progress unwatched;
  PackNames known(volume.catalog(), unwatched);
  check_for_unknown_packs(volume, known, findings);
  const uint64_t total_bytes = volume.catalog().read()->counters.totals.record_bytes;
  uint64_t done_bytes = 0;
  // Far packs are fetched one at a time, so there the deltas wait for their own pack.
  const bool is_near = !volume.storage().traits().is_far;
  std::optional<SuspectPacks> suspects;
  if (depth == Depth::kData && found == Harm::kNone && is_near) {
    suspects = find_suspect_packs(volume, findings);
  }
  WorkerPool pool;
  const auto judge = [&](const Pack& pack) {
    if (volume.catalog().read()->packs.is_noted_damaged(pack.id)) {
      return check_pack(volume, pack.id, Depth::kData, pool);
    }
    if (depth == Depth::kStructure && known.was_listed_whole(pack)) {
      return PackVerdict();
    }
    return suspects ? check_if_suspect(volume, pack, *suspects, pool)
                    : check_pack(volume, pack.id, depth, pool);
  };
  const auto next_after = [&](PackId id) { return volume.catalog().read()->packs.next(id); };
  for (auto pack = next_after(PackId{0}); pack; pack = next_after(pack->id)) {
    const PackVerdict verdict = judge(*pack);
    for (const ChunkId chunk : verdict.bad_chunks) {
      damage.add(chunk);
    }
    for (const std::string& problem : verdict.problems) {
      findings.problem(problem);
    }
    if (!suspects) {
      findings.progress(done_bytes += pack->record_bytes, total_bytes);
    }
  }
}

}  // namespace dedupfs::store
