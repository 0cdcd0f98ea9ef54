#include "store/reclaim/healing.h"

#include <fmt/core.h>

#include "store/reclaim/repack.h"
#include "store/volume/parity_of.h"

namespace dedupfs::store {
namespace {

// Keeping the place is a change, which an idle volume should not make for every pack.
constexpr int kPacksBetweenMarks = 256;

void count_rebuilt(Volume& volume, ParityDirectory& directory) {
  if (directory.rebuilt().bytes > 0) {
    const Transaction transaction = volume.catalog().write(volume.catalog().owe());
    const ParityDirectory::Rebuilt rebuilt = directory.take_rebuilt();
    count_healed(transaction, rebuilt.bytes, rebuilt.at_s);
  }
}

std::string logged(Volume& volume, std::string line) {
  volume.log()(line);
  return line;
}

// Its damage uses up its parity, so the records that can be read need a new pack. The note stays
// for as long as the others do. The old pack stays too, so this must not spend the reserve.
std::optional<std::string> evacuate(Volume& volume, PackId id) {
  const auto find = [&] { return volume.catalog().read()->packs.find(id).value_or(Pack()); };
  const Pack before = find();
  if (before.live_bytes == 0) {
    return std::nullopt;
  }
  volume.catalog().write(volume.catalog().owe())->packs.note_damaged(id);
  refuse_if(!volume.try_room({before.live_bytes + before.live_bytes / 2}), ENOSPC);
  Progress unwatched;
  const bool had_room =
      runs_without(ENOSPC, [&] { repack(volume, before, Reach::kLocal, unwatched); });
  const bool has_moved_some = find().live_bytes < before.live_bytes;
  if (has_moved_some) {
    volume.seal_and_commit();
  }
  refuse_if(!had_room, ENOSPC);
  return has_moved_some
             ? std::optional(logged(
                   volume, fmt::format("moved what can be read out of {}", describe(before))))
             : std::nullopt;
}

void keep_place(Volume& volume, int percent, PackId last) {
  if (std::optional<Room> room = volume.try_room({.rows = 2})) {
    const Transaction transaction = volume.catalog().write(*room);
    transaction->counters.parity_percent = percent;
    transaction->counters.parity_up_to = number(last);
    transaction.touch();
  }
}

// Before any pack is given another percentage.
void forget_place_of_other_setting(Volume& volume) {
  const Counters counters = volume.catalog().read()->counters;
  if (counters.parity_up_to > 0 && counters.parity_percent != volume.format().parity()) {
    const Transaction transaction = volume.catalog().write(volume.catalog().owe());
    transaction->counters.parity_up_to = 0;
    transaction.touch();
  }
}

std::optional<std::string> heal_in(Volume& volume, ParityDirectory& directory, const Pack& pack) {
  volume.catalog().require_writable();
  forget_place_of_other_setting(volume);
  const bool had_parity = directory.has_wanted_parity(pack);
  const ParityDirectory::Condition was = directory.heal(pack);
  if (!was.is_whole) {
    const bool is_guarded = directory.percent() > 0 || directory.parity_disk_bytes(pack) > 0;
    std::optional<std::string> done = is_guarded ? evacuate(volume, pack.id) : std::nullopt;
    if (is_guarded) {
      directory.give_up_on(pack);
    }
    count_rebuilt(volume, directory);
    return done;
  }
  count_rebuilt(volume, directory);
  const uint64_t bytes = was.rebuilt_bytes + was.damaged_parity_bytes;
  if (bytes > 0 || was.was_met) {
    const Transaction transaction = volume.catalog().write(volume.catalog().owe());
    if (was.needs_rewriting || was.was_met) {
      transaction->packs.forget_damaged(pack.id);
    }
    count_healed(transaction, was.damaged_parity_bytes, Timestamp::now().seconds);
  }
  if (bytes > 0) {
    return logged(volume, fmt::format("healed {} bytes of {}{}", bytes,
                                      was.needs_rewriting ? "" : "the parity of ", describe(pack)));
  }
  return had_parity ? std::nullopt
                    : std::optional(fmt::format("renewed the parity of {}", describe(pack)));
}

// The place does not pass a pack that has yet to arrive, since it may find no room for its parity.
void renew_parity_after(Volume& volume, PackId last, Progress& progress) {
  ParityDirectory* directory = parity_of(volume);
  const std::optional<int> percent = directory != nullptr ? directory->percent() : std::nullopt;
  if (!percent) {
    return;
  }
  const auto next_after = [&](PackId id) { return volume.catalog().read()->packs.next(id); };
  int unmarked = 0;
  bool has_passed_one = false;
  for (auto pack = next_after(last); pack; pack = next_after(pack->id)) {
    has_passed_one = has_passed_one || !is_in_place(volume, *pack);
    if (awaits_parity(volume, *pack)) {
      const HealingOutcome outcome = heal_pack(volume, *pack);
      // A damaged pack needs far more room than the next one's parity.
      if (outcome.lacks_room && !volume.catalog().read()->packs.is_noted_damaged(pack->id)) {
        return;
      }
      has_passed_one = has_passed_one || outcome.failure;
      progress.advance(0);
    }
    if (!has_passed_one && ++unmarked % kPacksBetweenMarks == 0) {
      keep_place(volume, *percent, pack->id);
      progress.advance(0);
    }
  }
}

}  // namespace

void count_healed(const Transaction& transaction, uint64_t bytes, int64_t at_s) {
  if (bytes > 0) {
    transaction->counters.healed_bytes += static_cast<int64_t>(bytes);
    transaction->counters.healed_at_s = std::max(transaction->counters.healed_at_s, at_s);
    transaction.touch();
  }
}

Healed healed_so_far(Volume& volume) {
  const Reading tables = volume.catalog().read();
  Healed healed{static_cast<uint64_t>(tables->counters.healed_bytes), tables->counters.healed_at_s};
  const auto add = [&](const auto& more) {
    healed = {healed.bytes + more.bytes, std::max(healed.last_at_s, more.at_s)};
  };
  add(volume.catalog().mended_pages());
  if (ParityDirectory* directory = parity_of(volume)) {
    add(directory->rebuilt());
  }
  return healed;
}

HealingOutcome heal_pack(Volume& volume, const Pack& pack) {
  ParityDirectory* directory = parity_of(volume);
  HealingOutcome outcome;
  try {
    if (directory != nullptr && is_in_place(volume, pack)) {
      outcome.done = heal_in(volume, *directory, pack);
    }
  } catch (const std::runtime_error& cause) {
    volume.catalog().require_writable();
    const int code = Error::from(cause).code();
    outcome.lacks_room = code == ENOSPC || code == EDQUOT;
    outcome.failure = fmt::format("cannot write {} or its parity anew: {}", describe(pack),
                                  outcome.lacks_room ? "there is no room" : cause.what());
    if (!outcome.lacks_room) {
      volume.log()(*outcome.failure);
    }
  }
  return outcome;
}

std::optional<std::string> heal_catalog(Volume& volume) {
  if (volume.catalog().mended_pages().bytes == 0) {
    return std::nullopt;
  }
  const Transaction transaction = volume.catalog().write(volume.catalog().owe());
  DatabaseFile& file = transaction->database().vfs().database();
  file.write_mended_pages();  // If the disk refuses, the next fold says so.
  const uint64_t bytes = file.take_rewritten_bytes();
  count_healed(transaction, bytes, Timestamp::now().seconds);
  return bytes > 0
             ? std::optional(logged(volume, fmt::format("healed {} bytes of the catalog", bytes)))
             : std::nullopt;
}

void heal_what_was_met(Volume& volume, Progress& progress) {
  runs_without(ENOSPC, [&] { heal_catalog(volume); });
  ParityDirectory* directory = parity_of(volume);
  if (directory == nullptr) {
    return;
  }
  count_rebuilt(volume, *directory);
  for (const PackId id : directory->met_damage()) {
    if (const std::optional<Pack> pack = volume.catalog().read()->packs.find(id);
        pack && pack->live_bytes > 0) {
      heal_pack(volume, *pack);
      progress.advance(0);
    }
  }
}

bool heal_noted_packs(Volume& volume, Progress& progress) {
  ParityDirectory* directory = parity_of(volume);
  bool had_room = true;
  const std::vector<Pack> noted = volume.catalog().read()->packs.noted_damaged();
  for (const Pack& pack : noted) {
    if (directory != nullptr && pack.live_bytes > 0 && !directory->is_given_up(pack) &&
        directory->parity_disk_bytes(pack) > 0) {
      had_room = !heal_pack(volume, pack).lacks_room && had_room;
      progress.advance(0);
    }
  }
  return had_room;
}

void renew_all_parity(Volume& volume, Progress& progress) {
  renew_parity_after(volume, {}, progress);
}

void renew_parity_in_turn(Volume& volume, Progress& progress) {
  forget_place_of_other_setting(volume);
  const PackId last{volume.catalog().read()->counters.parity_up_to};
  renew_parity_after(volume, last, progress);
}

// A pack that has a row may come back, or be small enough to be rebuilt.
void remove_lone_parity(Volume& volume) {
  ParityDirectory* directory = parity_of(volume);
  std::set<Digest> names =
      directory != nullptr ? directory->list_lone_parity() : std::set<Digest>();
  if (!names.empty()) {
    volume.catalog().read()->packs.for_each(
        [&](const Pack& pack) { names.erase(pack.key().name); });
  }
  for (const Digest& name : names) {
    directory->remove({name});
  }
}

}  // namespace dedupfs::store
