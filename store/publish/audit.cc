#include "store/publish/audit.h"

#include "store/check/pack_check.h"
#include "store/check/pack_names.h"
#include "store/publish/publish.h"
#include "store/publish/rescue.h"
#include "store/remote/copy_listing.h"
#include "store/volume/copy_stream.h"

namespace dedupfs::store {
namespace {

constexpr size_t kPacksSampled = 16;
constexpr size_t kProbesAtOnce = 32;
constexpr size_t kProbesInAGroup = 256;
constexpr uint64_t kBytesReadInProbing = 32 * kMiB;

std::optional<std::string> problem_in(const std::function<void()>& reading) {
  try {
    reading();
    return std::nullopt;
  } catch (const Unreadable& unreadable) {
    return unreadable.what();
  }
}

void read_copy(Vault& vault, const CopyFile& copy, Progress& progress) {
  progress.expect(copy.size_bytes);
  const auto read_part = [&](uint64_t part) {
    Bytes bytes = part < copy.parts()
                      ? vault.get(copy_object(copy.stamp, part), copy.part_bytes(part))
                      : Bytes();
    progress.advance(bytes.size());
    return bytes;
  };
  Expander(describe_bad_object(copy_object(copy.stamp, 0), "starts a copy that"), read_part)
      .skip_to_end(progress);
}

// A server may list an object that it does not hand out.
void probe(Bucket& bucket, const std::string& object) {
  if (bucket.get(object, 0, 1).value_or(Bytes()).empty()) {
    throw_bad_object(object, "is missing");
  }
}

void probe_copy(Bucket& bucket, const CopyFile& copy, Progress& progress) {
  for (uint64_t part = 0; part < copy.parts(); ++part) {
    probe(bucket, copy_object(copy.stamp, part));
    progress.advance(0);
  }
}

class PackAudit {
 public:
  PackAudit(Volume& volume, Progress& progress) : volume_(volume), progress_(progress) {}

  PacksAudited of_all(Probing probing) {
    PackNames names(volume_.catalog(), progress_);
    list(names);
    const uint64_t packs = volume_.catalog().read()->counters.totals.packs;
    const bool probes_all =
        probing == Probing::kEveryPack || !find_withheld(packs / kPacksSampled + 1).empty();
    const std::set<PackId> withheld = probes_all ? find_withheld(1) : std::set<PackId>();
    return for_each_uploaded(PackId{1}, [&](const Pack& pack) {
      // One that the listing lacks may have arrived since.
      judge(pack,
            names.was_listed_whole(pack) ? withheld.contains(pack.id) : is_out_of_reach(pack));
    });
  }

  PacksAudited of_those_from(PackId first) {
    return for_each_uploaded(first, [&](const Pack& pack) { judge(pack, is_out_of_reach(pack)); });
  }

 private:
  PacksAudited for_each_uploaded(PackId first, const std::function<void(const Pack&)>& visit) {
    const PackId end{volume_.catalog().read()->counters.next_pack};
    PackId first_waiting = end;
    const auto next_after = [&](PackId id) { return volume_.catalog().read()->packs.next(id); };
    for (auto pack = next_after(PackId{number(first) - 1}); pack && pack->id < end;
         pack = next_after(pack->id)) {
      if (!remote_.is_in_bucket(*pack)) {
        first_waiting = std::min(first_waiting, pack->id);
      } else if (pack->live_bytes > 0) {
        visit(*pack);
      }
      progress_.advance(0);
    }
    refuse_if(!had_room_, ENOSPC, kNoRoomToRescue);
    return {first_waiting, has_changed_};
  }

  // Those that may be archived count as not listed.
  void list(PackNames& names) {
    remote_.vault().bucket().list(kPacksPrefix, "", [&](const Listed& object) {
      const std::optional<PackKey> key = parse_pack_object(object.name);
      const std::optional<PackId> id = key ? names.id_of(key->name) : std::nullopt;
      const std::optional<Pack> pack =
          id ? volume_.catalog().read()->packs.find(*id) : std::nullopt;
      if (pack && pack_object(pack->key()) == object.name && !object.may_be_archived &&
          remote_.vault().stored_size(pack->size_bytes) == object.size_bytes) {
        names.note_listed(key->name, pack->size_bytes);
      }
      progress_.advance(0);
    });
  }

  // A server may archive or lose objects and not say so in a listing. This starts with the oldest.
  std::set<PackId> find_withheld(uint64_t one_in) {
    uint64_t seen = 0;
    std::vector<Pack> group;
    std::set<PackId> withheld;
    for_each_uploaded(PackId{1}, [&](const Pack& pack) {
      // One that is in doubt will be read whole.
      if (!remote_.is_in_doubt(pack.id) && seen++ % one_in == 0) {
        group.push_back(pack);
      }
      if (group.size() == kProbesInAGroup) {
        withheld.merge(withheld_among(std::exchange(group, {})));
      }
    });
    withheld.merge(withheld_among(group));
    return withheld;
  }

  std::set<PackId> withheld_among(const std::vector<Pack>& packs) {
    std::atomic<size_t> next = 0;
    Mutex mutex(Rank::kLeaf);
    std::set<PackId> withheld;
    WorkerPool(std::min(packs.size() + 1, kProbesAtOnce)).repeat_on_each_thread([&] {
      const size_t index = next++;
      if (index < packs.size() && is_withheld(packs[index])) {
        const Lock lock(mutex);
        withheld.insert(packs[index].id);
      }
      return index < packs.size();
    });
    return withheld;
  }

  bool is_withheld(const Pack& pack) {
    return problem_in([&] { probe(remote_.vault().bucket(), pack_object(pack.key())); })
        .has_value();
  }

  bool is_out_of_reach(const Pack& pack) { return remote_.check(pack, false) || is_withheld(pack); }

  bool reads_whole(const Pack& pack) {
    bool is_whole = false;
    const auto read = [&] {
      is_whole = !remote_.check(pack, true) &&
                 check_pack(volume_, pack.id, Depth::kData, one_core_).problems.empty();
    };
    try {
      problem_in(read);
    } catch (const Outage&) {
      throw;
    } catch (const Error& error) {
      if (error.code() != EREMOTEIO) {
        throw;
      }
      // The refusal is the pack's fault if the log can be read.
      read_log(remote_.vault().bucket(), remote_.lease().state());
    }
    return is_whole;
  }

  void judge(const Pack& pack, bool is_suspect) {
    const bool is_noted = volume_.catalog().read()->packs.is_noted_damaged(pack.id);
    if (!is_suspect && !is_noted && !remote_.is_in_doubt(pack.id)) {
      return;
    }
    if (!reads_whole(pack)) {
      had_room_ &= rescue_pack(volume_, pack, Reach::kLocal, progress_) != Rescue::kNoRoom;
    } else if (is_noted) {
      volume_.catalog().write(volume_.room_to_free({.rows = 1}))->packs.forget_damaged(pack.id);
    }
    const Reading tables = volume_.catalog().read();
    const std::optional<Pack> left = tables->packs.find(pack.id);
    has_changed_ = has_changed_ || !left || left->live_bytes < pack.live_bytes ||
                   tables->packs.is_noted_damaged(pack.id) != is_noted;
  }

  Volume& volume_;
  Progress& progress_;
  Remote& remote_ = *remote_of(volume_);
  const CacheHold hold_{volume_, CacheHold::kDownloads};
  WorkerPool one_core_{1};
  bool has_changed_ = false;
  bool had_room_ = true;
};

}  // namespace

std::vector<std::string> audit_copies(Volume& volume, Scrutiny scrutiny, Access access,
                                      Progress& progress) {
  Remote* remote = remote_of(volume);
  if (remote == nullptr || volume.format().is_attached_read_only()) {
    return {};
  }
  Vault& vault = remote->vault();
  Lease& lease = remote->lease();
  const RemoteState state = lease.state();
  const std::vector<Stamp> log = read_log(vault.bucket(), state);
  if (const Standing standing = standing_of(state, lease.state(), log);
      standing != Standing::kOwner) {
    // A new owner's copies are its own business.
    return standing == Standing::kAhead ? std::vector{describe_lost_state(state.location)}
                                        : std::vector<std::string>();
  }
  const bool may_note = access == Access::kReadWrite;
  std::vector<std::string> problems;
  const CopyListing listing(vault);
  uint64_t small_bytes = 0;
  for (const CopyFile& copy : state.kept_files()) {
    small_bytes += copy.parts() == 1 ? copy.size_bytes : 0;
    std::optional<std::string> problem = listing.problem_with(copy);
    if (!problem && scrutiny != Scrutiny::kListing) {
      problem = problem_in([&] {
        scrutiny == Scrutiny::kReading || (copy.parts() == 1 && small_bytes <= kBytesReadInProbing)
            ? read_copy(vault, copy, progress)
            : probe_copy(vault.bucket(), copy, progress);
      });
    }
    if (problem &&
        (may_note ? lease.note_damaged_copy(copy.stamp) : lease.state().keeps(copy.stamp))) {
      problems.push_back(*problem);
    }
  }
  if (scrutiny != Scrutiny::kListing && !log.empty()) {
    const auto problem = problem_in([&] {
      const LockedEntry entry = get_entry(vault.bucket(), log.back());
      // In the clear, nothing ties an entry to its name.
      if (const std::vector<BucketCopy> named = entry.open(vault).copies;
          !state.copies.empty() &&
          (named.empty() || named.front().stamp < state.copies.front().stamp)) {
        throw_bad_object(entry_object(log.back()), "names an earlier state than STORE's");
      }
      // An attach has only this key.
      if (entry.key != state.key) {
        throw_bad_object(entry_object(log.back()), "has another key than STORE");
      }
    });
    if (problem && log.back() >= lease.state().confirmed) {
      problems.push_back(*problem);
      lease.take_again_later();
    }
  }
  return problems;
}

PacksAudited audit_packs(Volume& volume, Probing probing, Progress& progress) {
  return PackAudit(volume, progress).of_all(probing);
}

PacksAudited audit_packs_from(Volume& volume, PackId first, Progress& progress) {
  return PackAudit(volume, progress).of_those_from(first);
}

}  // namespace dedupfs::store
