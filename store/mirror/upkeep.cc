#include "store/mirror/upkeep.h"

#include "store/packs/open_pack.h"
#include "store/volume/copy_stream.h"

namespace dedupfs::store {
namespace {

constexpr int64_t kSecondsInADay = 24 * 60 * 60;
constexpr int64_t kSecondsToSettle = 600;

// A file of a catalog copy has one checksum for all of its parts.
void read_copy(Vault& vault, const Stamp& stamp, uint64_t parts, Progress& progress) {
  Progress unwatched;
  Expander(copy_object(stamp, 0), [&](uint64_t part) {
    Bytes bytes =
        part < parts ? vault.get(copy_object(stamp, part), CopyFile::kPartBytes) : Bytes();
    progress.advance(bytes.size());
    return bytes;
  }).skip_to_end(unwatched);
}

std::optional<int64_t> time_of(Vault& vault, const Stamp& stamp) {
  try {
    const LogEntry entry = get_entry(vault.bucket(), stamp).open(vault);
    return entry.mirror ? std::optional(entry.mirror->at_s) : std::nullopt;
  } catch (const Unreadable&) {
    return std::nullopt;
  }
}

// Returns the lowest that stays. One whose time is unknown, in the future or out of order says
// nothing of those below it, and goes with the entries around it.
Stamp remove_old_entries(Vault& vault, const Pruning& pruning, Progress& progress) {
  const int64_t cutoff_s = pruning.now_s - std::max(kSecondsInADay * pruning.keep_days,
                                                    vault.bucket().syncs() ? 0 : kSecondsToSettle);
  const std::vector<Stamp> log = list_log(vault.bucket());
  size_t lowest = 0;
  int64_t latest_s = 0;
  for (size_t next = 0; next < log.size() && log[next] <= pruning.newest; ++next) {
    progress.advance(0);
    const int64_t at_s = time_of(vault, log[next]).value_or(INT64_MAX);
    if (at_s < latest_s || at_s > pruning.now_s) {
      continue;
    }
    latest_s = at_s;
    if (at_s > cutoff_s) {
      break;
    }
    for (; lowest < next; ++lowest) {
      vault.bucket().remove(entry_object(log[lowest]));
    }
  }
  return log.empty() ? Stamp() : log[lowest];
}

// Notes all of these as damaged if `read` finds it so.
void check(Holdings& holdings, const std::vector<std::string>& names, const Log& log,
           const std::function<void()>& read) {
  try {
    read();
  } catch (const Unreadable& unreadable) {
    log(unreadable.what());
    for (const std::string& name : names) {
      holdings.note_damaged(name);
    }
  }
}

}  // namespace

void verify_holdings(Vault& vault, Holdings& holdings, const IsSoundPack& is_sound, const Log& log,
                     Progress& progress) {
  holdings.for_each("",
                    [&](const Holdings::Object& object) { progress.expect(object.size_bytes); });
  std::map<Stamp, std::vector<std::string>> copies;
  holdings.for_each("", [&](const Holdings::Object& object) {
    if (const std::optional<Stamp> stamp = parse_copy_object(object.name)) {
      copies[*stamp].push_back(object.name);
      return;
    }
    check(holdings, {object.name}, log, [&] {
      if (const std::optional<PackKey> key = parse_pack_object(object.name); !key) {
        get_mirror_object(vault, parse_mirror_object(object.name).value());
      } else if (!is_sound(key->name, vault.get(object.name, kMaxPackBytes))) {
        throw_bad_object(object.name, "is damaged");
      }
    });
    progress.advance(object.size_bytes);
  });
  for (const auto& copy : copies) {
    check(holdings, copy.second, log,
          [&] { read_copy(vault, copy.first, copy.second.size(), progress); });
  }
}

void verify_small_copies(Vault& vault, Holdings& holdings, const std::vector<CopyFile>& files,
                         const Log& log) {
  Progress unwatched;
  for (const CopyFile& file : files) {
    if (const std::string name = copy_object(file.stamp, 0);
        file.parts() == 1 && holdings.has(name, file.size_bytes)) {
      check(holdings, {name}, log, [&] { read_copy(vault, file.stamp, 1, unwatched); });
    }
  }
}

void verify_some_moves(Vault& vault, Holdings& holdings, const std::vector<StandIn>& stand_ins,
                       uint64_t random, const Log& log) {
  constexpr size_t kMostMoves = 100;
  for (size_t i = 0; i < std::min(kMostMoves, stand_ins.size()); ++i) {
    const StandIn& one = stand_ins[(random + i) % stand_ins.size()];
    check(holdings, {mirror_object(one.moves)}, log, [&] { get_moves(vault, one); });
  }
}

uint64_t count_lost(Vault& vault, Holdings& holdings, const Inventory& inventory) {
  const std::vector<Stamp> entries = list_log(vault.bucket());
  const uint64_t lowest = entries.at(0).serial;
  std::map<uint64_t, uint64_t> unseen = inventory.objects;
  std::erase_if(unseen, [&](const auto& object) { return object.second < lowest; });
  holdings.for_each("", [&](const Holdings::Object& object) {
    if (!object.is_damaged) {
      unseen.erase(Inventory::key_of(object.name));
    }
  });
  return unseen.size() +
         std::ranges::count_if(entries, [&](const Stamp& stamp) { return !time_of(vault, stamp); });
}

uint64_t prune(Lease& lease, Vault& vault, Holdings& holdings, const Pruning& pruning,
               Progress& progress) {
  uint64_t removed_bytes = 0;
  lease.renew();
  lease.try_deleting([&] {
    const uint64_t lowest = remove_old_entries(vault, pruning, progress).serial;
    holdings.for_each("", [&](const Holdings::Object& object) {
      if (const std::optional<uint64_t> until = pruning.inventory.needed_until(object.name);
          (!until || *until < lowest) && !pruning.is_spared(object.name)) {
        lease.renew_if_old();
        vault.bucket().remove(object.name);
        holdings.note_removed(object.name);
        removed_bytes += object.size_bytes;
      }
      progress.advance(0);
    });
  });
  return removed_bytes;
}

}  // namespace dedupfs::store
