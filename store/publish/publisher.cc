#include "store/publish/publisher.h"

#include <fmt/core.h>

#include "store/base/pace.h"
#include "store/publish/publish.h"
#include "store/publish/quota.h"

namespace dedupfs::store {
namespace {

using namespace std::chrono_literals;

// How soon a new owner, and the end of an outage, are noticed.
constexpr std::chrono::seconds kLongestTick = 30s;

// The copies of a large catalog are spaced out to take no more of the line, and of the disk, than
// this.
constexpr uint64_t kSentBytesPerSecond = kMiB;
constexpr uint64_t kComparedBytesPerSecond = 50 * kMiB;

// Deleting can wait, and must not hold up copies or an unmount.
constexpr auto kTimeToDelete = 5s;

// A lifecycle rule may remove the copies of a volume that does not change.
constexpr auto kTimeBetweenLooks = 1h;

constexpr int kTriesToMend = 3;

void briefly(const std::function<void(Progress&)>& work) {
  Deadline deadline(kTimeToDelete);
  runs_without(ECANCELED, [&] { work(deadline); });
}

}  // namespace

Publisher::Publisher(Volume& volume, std::optional<std::chrono::seconds> interval,
                     std::function<void()> sync_all)
    : sync_all_(std::move(sync_all)),
      volume_(volume),
      remote_(*remote_of(volume)),
      interval_(interval.value_or(0s)),
      timer_([this] { on_timer(); }, volume_.log()) {
  remove_files_in(volume_.disk(), volume_.layout().download());
  untrash_packs_in_use(volume_);
  try {
    remote_.lease().take();
  } catch (const Outage& outage) {
    volume_.log()(
        fmt::format("going on without the bucket, which may not know that the volume is in use: {}",
                    outage.what()));
    remote_.note_copy_failure(outage.what());
    has_complained_ = true;
  }
  remote_.start_uploads([this](const Digest& name) { note_damaged(name); });
  if (interval) {
    timer_.schedule(std::min(kLongestTick, interval_));
  }
}

Publisher::~Publisher() {
  remote_.hang_up();
  timer_.stop();
}

// The packs are audited before the copy is taken, since a lost one that is no longer needed by the
// end may still be named by it. What is then uploaded is looked for afterwards.
void Publisher::checkpoint(Progress& progress) {
  const auto has_damage = [&] { return volume_.catalog().read()->packs.has_damaged_in_use(); };
  bool is_damaged = false;
  in_turn([&]() REQUIRES(turn_mutex_) {
    for (int tries = 1; tries <= kTriesToMend; ++tries) {
      remote_.lease().take();
      const PackId first_waiting =
          audit_packs(volume_, Probing::kEveryPack, progress).first_waiting;
      audited_below_ = first_waiting;
      is_damaged = has_damage();
      publish_if_behind(progress);
      const bool has_changed =
          audit_packs_from(volume_, first_waiting, progress).has_changed_catalog;
      if (look_at_copies(Scrutiny::kProbing, progress) && !has_changed &&
          is_damaged == has_damage()) {
        return;
      }
    }
    throw Damage("the bucket keeps losing or altering what is uploaded");
  });
  if (is_damaged) {
    throw Damage(
        "all is uploaded, but the bucket has archived, lost or damaged packs: restore them on the "
        "server, or heal or delete the files that dedupfs-ctl scrub names and run gc");
  }
}

void Publisher::collect(Progress& progress) {
  remote_.lease().resume_deleting();
  // Strays are looked for once, since one may still be listed after it has been deleted.
  for (bool has_caught_up = false, has_looked = false; !has_caught_up;) {
    try {
      in_turn([&]() REQUIRES(turn_mutex_) {
        if (!std::exchange(has_looked, true)) {
          trash_strays(volume_, remote_.epoch(), progress);
        }
        outdate_trash(progress);
      });
      has_caught_up = true;
    } catch (const OverQuota& full) {
      const Lock lock(turn_mutex_);
      audit_before_deleting(progress);
      if (!delete_ahead_of_copy(volume_, progress)) {
        throw OverQuota(
            fmt::format("{}; delete more files and snapshots and run gc again, or raise the quota",
                        full.what()));
      }
    }
  }
  // That deleting fails is no reason why uploads would.
  const Lock lock(turn_mutex_);
  audit_before_deleting(progress);
  empty_trash(volume_, progress);
}

// What is deleted may be the last good copy of chunks that were moved. STORE may have lost their
// new pack while it waited, which then passes for uploaded, or the bucket may have lost it since.
void Publisher::audit_before_deleting(Progress& progress) {
  has_just_audited_ = false;
  if (!remote_.trash().all().empty()) {
    audited_below_ = (audited_below_ ? audit_packs_from(volume_, *audited_below_, progress)
                                     : audit_packs(volume_, Probing::kSample, progress))
                         .first_waiting;
    has_just_audited_ = true;
  }
}

void Publisher::empty_trash_briefly() {
  if (has_just_audited_ && !volume_.catalog().read()->packs.has_damaged_in_use()) {
    remote_.lease().try_deleting(
        [&] { briefly([&](Progress& deadline) { empty_trash(volume_, deadline); }); });
  }
}

// Each of the two kept copies has to be newer than the trash.
void Publisher::outdate_trash(Progress& progress) {
  publish_if_behind(progress);
  for (int copies = 0; copies < 2 && remote_.trash().is_named_by(remote_.lease().state().copies);
       ++copies) {
    publish(progress);
  }
  // A power cut may have put packs of the trash back in the queue.
  remote_.uploads().drain(progress);
}

void Publisher::finish() {
  Progress unwatched;
  in_turn([&]() REQUIRES(turn_mutex_) {
    look_at_copies(Scrutiny::kListing, unwatched);
    publish_if_behind(unwatched);
    try {
      briefly([&](Progress& deadline) REQUIRES(turn_mutex_) { audit_before_deleting(deadline); });
    } catch (const Outage&) {
      throw;
    } catch (const Error& error) {
      volume_.log()(fmt::format("unused packs stay in the bucket: {}", error.what()));
    }
    // The audit may have found damage, and so may the uploads that the first copy waited for.
    publish_if_behind(unwatched);
    if (remote_.has_unsent_packs() && volume_.catalog().read()->packs.has_damaged_in_use()) {
      throw Damage("STORE has a pack that could not be read whole for its upload");
    }
    remote_.lease().release();
    empty_trash_briefly();
  });
}

void Publisher::in_turn(const std::function<void()>& work) {
  const Lock lock(turn_mutex_);
  try {
    remote_.lease().renew();
    remote_.lease().take();
    work();
    remote_.note_copy_failure("");
  } catch (const Error& error) {
    if (error.code() != ECANCELED) {
      remote_.note_copy_failure(error.what());
    }
    if (error.code() == ESTALE && volume_.catalog().is_writable()) {
      // What has been acknowledged is kept, so that it can be copied out.
      sync_all_();
      volume_.catalog().fail(error.what());
    }
    throw;
  }
}

void Publisher::publish(Progress& progress) {
  uint64_t sent_bytes = 0;
  try {
    sent_bytes = store::publish(volume_, progress);
  } catch (const Error&) {
    remote_.lease().take_again_later();
    throw;
  }
  const std::chrono::seconds pause(sent_bytes / kSentBytesPerSecond +
                                   allocated_bytes(volume_.layout().catalog()) /
                                       kComparedBytesPerSecond);
  next_copy_ = Clock::now() + std::max(interval_, pause);
}

void Publisher::publish_if_behind(Progress& progress) {
  if (bucket_is_behind(volume_)) {
    publish(progress);
  }
}

// Returns whether they are sound. The audit passes over a new owner's, so the lease is renewed.
bool Publisher::look_at_copies(Scrutiny scrutiny, Progress& progress) {
  const std::vector<std::string> problems =
      audit_copies(volume_, scrutiny, Access::kReadWrite, progress);
  remote_.lease().renew();
  for (const std::string& problem : problems) {
    volume_.log()(problem + ", and is being replaced");
  }
  return problems.empty();
}

void Publisher::note_damaged(const Digest& name) {
  volume_.log()(fmt::format("{} was damaged before its upload", describe(Pack{.name = name})));
  {
    const Transaction transaction = volume_.catalog().write(volume_.catalog().owe());
    transaction->packs.for_each([&](const Pack& pack) {
      if (pack.name == name) {
        transaction->packs.note_damaged(pack.id);
      }
    });
  }
  // Once it is in the bucket, only this note tells it from a sound one.
  volume_.commit();
}

void Publisher::on_timer() {
  if (!volume_.catalog().is_writable()) {
    return;
  }
  Pace pace(timer_, Pace::Speed::kFull);
  try {
    in_turn([&]() REQUIRES(turn_mutex_) {
      if (Clock::now() >= next_look_) {
        look_at_copies(Scrutiny::kListing, pace);
        next_look_ = Clock::now() + kTimeBetweenLooks;
      }
      const bool frees_trash = remote_.trash().is_named_by(remote_.lease().state().copies);
      if (Clock::now() >= next_copy_ && (frees_trash || bucket_is_behind(volume_))) {
        publish(pace);
      }
      audit_before_deleting(pace);
      empty_trash_briefly();
    });
    has_complained_ = false;
  } catch (const std::exception& error) {
    if (!timer_.is_stopping() && volume_.catalog().is_writable() &&
        !std::exchange(has_complained_, true)) {
      volume_.log()(fmt::format("the bucket falls behind: {}", error.what()));
    }
  }
  timer_.schedule(std::min(kLongestTick, interval_));
}

}  // namespace dedupfs::store
