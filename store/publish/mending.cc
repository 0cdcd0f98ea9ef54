#include "store/publish/mending.h"

#include <fmt/core.h>

#include "store/publish/audit.h"
#include "store/publish/publish.h"
#include "store/publish/publisher.h"
#include "store/reclaim/repack.h"

namespace dedupfs::store {
namespace {

// A STORE that was attached to the earlier state may have lower stamps than this one.
void require_no_later_copy(Remote& remote) {
  const RemoteState state = remote.lease().state();
  const std::vector<Stamp> log = list_log(remote.vault().bucket());
  LogEntry top;
  if (!log.empty()) {
    runs_without(
        EIO, [&] { top = get_entry(remote.vault().bucket(), log.back()).open(remote.vault()); });
  }
  if (!top.copies.empty() && !state.copies.empty() &&
      top.copies.front().taken_s > state.copies.front().taken_s) {
    throw Error(ESTALE, fmt::format("{} now belongs to another STORE, on {}, which has written to "
                                    "it since",
                                    state.location.url(), top.host));
  }
}

// Each new pack is uploaded before the next is made, so that it can be evicted.
void copy_out_of_damaged_packs(Volume& volume, Progress& progress) {
  const auto next_after = [&](PackId id) { return volume.catalog().read()->packs.next(id); };
  for (auto pack = next_after({}); pack; pack = next_after(pack->id)) {
    if (pack->name && pack->live_bytes > 0 &&
        volume.catalog().read()->packs.is_noted_damaged(pack->id)) {
      volume.commit();
      remote_of(volume)->uploads().drain(progress);
      try {
        repack(volume, *pack, Reach::kAnywhere, progress);
      } catch (const Withheld&) {
        continue;  // The check that follows reports it.
      }
    }
  }
}

}  // namespace

void resync(Volume& volume, bool may_lose, Progress& progress) {
  Remote* remote = remote_of(volume);
  if (remote == nullptr) {
    throw Error(EINVAL, fmt::format("{} is not in a bucket", volume.layout().root.native()));
  }
  remote->unlock();
  try {
    remote->lease().renew();
  } catch (const Error&) {
    if (!remote->lease().is_ahead()) {
      throw;
    }
    require_no_later_copy(*remote);
    audit_packs(volume, Probing::kEveryPack, progress);
    if (const uint64_t lost = volume.catalog().read()->packs.count_damaged_in_use();
        lost > 0 && !may_lose) {
      throw Error(EREMOTEIO, fmt::format("neither the bucket nor STORE has {} of the packs in use: "
                                         "fsck.dedupfs names the files, and --force goes on "
                                         "without them",
                                         lost));
    }
    trash_strays(volume, Epoch{number(remote->epoch()) + 1}, progress);
    remote->lease().accept_lost_state();
  }
  Publisher publisher(volume, std::nullopt, [&] { volume.commit(); });
  try {
    publisher.checkpoint(progress);
  } catch (const Damage& damage) {
    if (!may_lose || bucket_is_behind(volume)) {
      throw;
    }
    volume.log()(damage.what());
  }
  publisher.finish();
}

void mend_bucket(Volume& volume, Findings& findings) {
  Progress unwatched;
  Publisher publisher(volume, std::nullopt, [&] { volume.commit(); });
  if (volume.catalog().read()->packs.has_damaged_in_use()) {
    // The cache first, since the downloads that follow will need its room.
    audit_packs(volume, Probing::kEveryPack, unwatched);
    copy_out_of_damaged_packs(volume, unwatched);
  }
  try {
    publisher.finish();
    findings.repaired("uploaded a new copy of the catalog");
  } catch (const Damage& damage) {
    findings.problem(damage.what());
  }
}

}  // namespace dedupfs::store
