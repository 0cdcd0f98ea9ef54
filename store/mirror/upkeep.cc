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

Bytes fetch_whole(Vault& vault, const PackKey& key) {
  Bytes pack = vault.get(pack_object(key), kMaxPackBytes);
  if (!is_whole_pack(key.name, pack)) {
    throw_bad_object(pack_object(key), "is damaged");
  }
  return pack;
}

// An earlier state's delta may have its base in the mirror alone. Its pack is then read again.
class PackVerifier {
 public:
  PackVerifier(Vault& vault, const ProvePack& prove) : vault_(vault), prove_(prove) {}

  void read(const PackKey& key) {
    for (const Digest& base : require_true(key, fetch_whole(vault_, key), 0).lacking_bases) {
      unproved_[key].push_back(base);
      places_.try_emplace(base);
    }
  }

  void finish(Holdings& holdings, const Log& log, Progress& progress) {
    if (!unproved_.empty()) {
      find_bases(holdings, progress);
    }
    for (const auto& pack : unproved_) {
      check(holdings, {pack_object(pack.first)}, log,
            [&] { read_again(pack.first, pack.second, log); });
      progress.advance(0);
    }
  }

 private:
  struct Place {
    PackKey key;
    uint64_t pack_bytes = 0;
    ContentsEntry entry;
  };

  // The pack begins at `start`, after some bases.
  PackProof require_true(const PackKey& key, ByteView bytes, size_t start) {
    PackProof proof = prove_(key.name, bytes);
    if (std::ranges::any_of(proof.forged, [&](uint64_t offset) { return offset >= start; })) {
      throw_bad_object(pack_object(key), "has been altered");
    }
    return proof;
  }

  void read_again(const PackKey& key, const std::vector<Digest>& bases, const Log& log) {
    Bytes pack;
    for (auto next = bases.begin(); next != bases.end();) {
      Bytes bytes;
      while (next != bases.end() && bytes.size() < kFullPackBytes) {
        append(bytes, fetch_base(*next++, log));
      }
      if (const size_t start = bytes.size(); start > 0) {
        if (pack.empty()) {
          pack = fetch_whole(vault_, key);
        }
        append(bytes, pack);
        require_true(key, bytes, start);
      }
    }
  }

  void find_bases(Holdings& holdings, Progress& progress) {
    holdings.for_each(kPacksPrefix, [&](const Holdings::Object& object) {
      const PackKey key = parse_pack_object(object.name).value();
      for (const ContentsEntry& entry :
           fetch_contents(vault_, key, object.size_bytes).value_or(std::vector<ContentsEntry>())) {
        const auto wanted = places_.find(entry.address);
        if (wanted != places_.end() && entry.codec != Codec::kDelta &&
            !(object.is_damaged && wanted->second)) {
          wanted->second = Place{key, object.size_bytes, entry};
        }
      }
      progress.advance(0);
    });
  }

  // Gives nothing if the mirror lacks it too.
  Bytes fetch_base(const Digest& address, const Log& log) {
    try {
      if (const std::optional<Place>& place = places_.at(address)) {
        const uint64_t begin = place->entry.offset;
        return fetch_range(vault_, place->key, place->pack_bytes, begin,
                           begin + place->entry.length);
      }
    } catch (const Unreadable& unreadable) {
      log(unreadable.what());
    }
    return {};
  }

  Vault& vault_;
  const ProvePack& prove_;
  std::map<PackKey, std::vector<Digest>> unproved_;
  std::map<Digest, std::optional<Place>> places_;
};

}  // namespace

void verify_holdings(Vault& vault, Holdings& holdings, const ProvePack& prove, const Log& log,
                     Progress& progress) {
  holdings.for_each("",
                    [&](const Holdings::Object& object) { progress.expect(object.size_bytes); });
  PackVerifier packs(vault, prove);
  std::map<Stamp, std::vector<std::string>> copies;
  holdings.for_each("", [&](const Holdings::Object& object) {
    if (const std::optional<Stamp> stamp = parse_copy_object(object.name)) {
      copies[*stamp].push_back(object.name);
      return;
    }
    check(holdings, {object.name}, log, [&] {
      if (const std::optional<PackKey> key = parse_pack_object(object.name); !key) {
        get_mirror_object(vault, parse_mirror_object(object.name).value());
      } else {
        packs.read(*key);
      }
    });
    progress.advance(object.size_bytes);
  });
  packs.finish(holdings, log, progress);
  for (const auto& copy : copies) {
    check(holdings, copy.second, log,
          [&] { read_copy(vault, copy.first, copy.second.size(), progress); });
  }
}

void verify_copy_of(Vault& vault, Holdings& holdings, const Pack& pack,
                    const std::vector<StandIn>& stand_ins, const Log& log) {
  const auto verify = [&](const PackKey& key, uint64_t size_bytes) {
    if (holdings.has(pack_object(key), size_bytes)) {
      check(holdings, {pack_object(key)}, log, [&] { fetch_whole(vault, key); });
    }
  };
  verify(pack.key(), pack.size_bytes);
  if (const auto own = std::ranges::find(stand_ins, pack.key(), &StandIn::pack);
      own != stand_ins.end()) {
    for (const StandIn::Source& source : own->sources) {
      verify(source.key, source.size_bytes);
    }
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
