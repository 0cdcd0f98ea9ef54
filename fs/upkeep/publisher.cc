#include "fs/upkeep/publisher.h"

#include <fmt/core.h>

#include "fs/upkeep/pace.h"
#include "store/remote/publish.h"

namespace dedupfs::fs {
namespace {

using namespace std::chrono_literals;

// How soon a new owner, and the end of an outage, are noticed.
constexpr std::chrono::seconds kLongestTick = 30s;

constexpr int kPauseToCopyTime = 50;

// Deleting can wait for the next mount, but that may be as short as this one.
constexpr auto kTimeToDeleteAtUnmount = 5s;

class Deadline : public store::Progress {
 public:
  explicit Deadline(Publisher::Clock::duration allowed) : end_(Publisher::Clock::now() + allowed) {}

  void advance(uint64_t /*bytes*/) override {
    if (Publisher::Clock::now() > end_) {
      throw Error(ECANCELED);
    }
  }

 private:
  const Publisher::Clock::time_point end_;
};

}  // namespace

Publisher::Publisher(Core& core, std::optional<std::chrono::seconds> interval)
    : core_(core),
      volume_(core.volume),
      remote_(*core.volume.remote()),
      interval_(interval.value_or(0s)),
      timer_([this] { on_timer(); }, volume_.log()) {
  try {
    remote_.lease().take();
  } catch (const store::Outage& outage) {
    volume_.log()(fmt::format("going on without the bucket: {}", outage.what()));
    has_complained_ = true;
  }
  remote_.start_uploads([this](const store::Digest& name) { note_damaged(name); });
  if (interval) {
    timer_.schedule(std::min(kLongestTick, interval_));
  }
}

Publisher::~Publisher() {
  remote_.stop_uploads();
  timer_.stop();
}

void Publisher::catch_up(store::Progress& progress) {
  in_turn([&] { publish_if_behind(progress); });
}

// Each of the two kept copies has to be newer than the trash.
void Publisher::collect(store::Progress& progress) {
  in_turn([&] {
    trash_strays(volume_, progress);
    publish_if_behind(progress);
    empty_trash(volume_, progress);
    for (int copies = 0; copies < 2 && !remote_.trash().empty(); ++copies) {
      publish(progress);
      empty_trash(volume_, progress);
    }
  });
}

void Publisher::finish() {
  try {
    store::Progress unwatched;
    catch_up(unwatched);
    remote_.lease().release();
    Deadline deadline(kTimeToDeleteAtUnmount);
    runs_without(ECANCELED, [&] { empty_trash(volume_, deadline); });
  } catch (const std::exception& error) {
    volume_.log()(fmt::format("the bucket is left behind until the next mount: {}", error.what()));
  }
  remote_.stop_uploads();
}

void Publisher::in_turn(const std::function<void()>& work) {
  const std::lock_guard lock(turn_mutex_);
  try {
    remote_.lease().renew();
    remote_.lease().take();
    work();
  } catch (const Error& error) {
    if (error.code() == ESTALE && core_.catalog.is_writable()) {
      // What has been acknowledged is kept, so that it can be copied out.
      core_.committer.sync_all();
      core_.catalog.fail(error.what());
    }
    throw;
  }
}

void Publisher::publish(store::Progress& progress) {
  const Clock::duration took = store::publish(volume_, progress);
  next_copy_ = Clock::now() + std::max<Clock::duration>(interval_, kPauseToCopyTime * took);
}

void Publisher::publish_if_behind(store::Progress& progress) {
  if (bucket_is_behind(volume_)) {
    publish(progress);
  }
}

void Publisher::note_damaged(const store::Digest& name) {
  volume_.log()(
      fmt::format("{} was damaged before its upload", describe(store::Pack{.name = name})));
  const store::Transaction transaction = core_.catalog.write();
  transaction->packs.for_each([&](const store::Pack& pack) {
    if (pack.name == name) {
      transaction->packs.note_damaged(pack.id);
    }
  });
}

void Publisher::on_timer() {
  if (!core_.catalog.is_writable()) {
    return;
  }
  Pace pace(timer_, Pace::Speed::kFull);
  try {
    in_turn([&] {
      empty_trash(volume_, pace);
      if (Clock::now() >= next_copy_ && (bucket_is_behind(volume_) || !remote_.trash().empty())) {
        publish(pace);
        empty_trash(volume_, pace);
      }
    });
    has_complained_ = false;
  } catch (const std::exception& error) {
    if (!timer_.is_stopping() && core_.catalog.is_writable() &&
        !std::exchange(has_complained_, true)) {
      volume_.log()(fmt::format("the bucket falls behind: {}", error.what()));
    }
  }
  timer_.schedule(std::min(kLongestTick, interval_));
}

}  // namespace dedupfs::fs
