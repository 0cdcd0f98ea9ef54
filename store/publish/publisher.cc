#include "store/publish/publisher.h"

#include <fmt/core.h>

#include "store/base/pace.h"
#include "store/publish/publish.h"

namespace dedupfs::store {
namespace {

using namespace std::chrono_literals;

// How soon a new owner, and the end of an outage, are noticed.
constexpr std::chrono::seconds kLongestTick = 30s;

// The copies of a large catalog are spaced out to take no more of the line than this.
constexpr uint64_t kCopiedBytesPerSecond = kMiB;

// Deleting can wait, and must not hold up copies or an unmount.
constexpr auto kTimeToDelete = 5s;

void empty_trash_briefly(Volume& volume) {
  struct Deadline : Progress {
    void advance(uint64_t /*bytes*/) override {
      refuse_if(Publisher::Clock::now() > end, ECANCELED);
    }
    const Publisher::Clock::time_point end = Publisher::Clock::now() + kTimeToDelete;
  } deadline;
  runs_without(ECANCELED, [&] { empty_trash(volume, deadline); });
}

}  // namespace

Publisher::Publisher(Volume& volume, std::optional<std::chrono::seconds> interval,
                     std::function<void()> sync_all)
    : sync_all_(std::move(sync_all)),
      volume_(volume),
      remote_(*remote_of(volume)),
      interval_(interval.value_or(0s)),
      timer_([this] { on_timer(); }, volume_.log()) {
  try {
    remote_.lease().take();
  } catch (const Outage& outage) {
    volume_.log()(
        fmt::format("going on without the bucket, which may not know that the volume is in use: {}",
                    outage.what()));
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

void Publisher::catch_up(Progress& progress) {
  in_turn([&] { publish_if_behind(progress); });
}

// Each of the two kept copies has to be newer than the trash.
void Publisher::collect(Progress& progress) {
  in_turn([&] {
    trash_strays(volume_, progress);
    publish_if_behind(progress);
    for (int copies = 0; copies < 2 && remote_.trash().is_named_by(remote_.lease().state().copies);
         ++copies) {
      publish(progress);
    }
    empty_trash(volume_, progress);
  });
}

void Publisher::finish() {
  try {
    Progress unwatched;
    catch_up(unwatched);
    remote_.lease().release();
    empty_trash_briefly(volume_);
  } catch (const std::exception& error) {
    volume_.log()(fmt::format("the bucket is left behind until the next mount: {}", error.what()));
  }
}

void Publisher::in_turn(const std::function<void()>& work) {
  const Lock lock(turn_mutex_);
  try {
    remote_.lease().renew();
    remote_.lease().take();
    work();
  } catch (const Error& error) {
    if (error.code() == ESTALE && volume_.catalog().is_writable()) {
      // What has been acknowledged is kept, so that it can be copied out.
      sync_all_();
      volume_.catalog().fail(error.what());
    }
    throw;
  }
}

void Publisher::publish(Progress& progress) {
  store::publish(volume_, progress);
  const std::chrono::seconds pause(remote_.lease().state().copies.front().size_bytes /
                                   kCopiedBytesPerSecond);
  next_copy_ = Clock::now() + std::max(interval_, pause);
}

void Publisher::publish_if_behind(Progress& progress) {
  if (bucket_is_behind(volume_)) {
    publish(progress);
  }
}

void Publisher::note_damaged(const Digest& name) {
  volume_.log()(fmt::format("{} was damaged before its upload", describe(Pack{.name = name})));
  const Transaction transaction = volume_.catalog().write(volume_.catalog().owe());
  transaction->packs.for_each([&](const Pack& pack) {
    if (pack.name == name) {
      transaction->packs.note_damaged(pack.id);
    }
  });
}

void Publisher::on_timer() {
  if (!volume_.catalog().is_writable()) {
    return;
  }
  Pace pace(timer_, Pace::Speed::kFull);
  try {
    in_turn([&] {
      const bool frees_trash = remote_.trash().is_named_by(remote_.lease().state().copies);
      if (Clock::now() >= next_copy_ && (frees_trash || bucket_is_behind(volume_))) {
        publish(pace);
      }
      empty_trash_briefly(volume_);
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
