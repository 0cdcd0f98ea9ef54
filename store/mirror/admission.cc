#include "store/mirror/admission.h"

#include <fmt/core.h>
#include <sys/file.h>

#include "store/base/duration.h"
#include "store/mirror/records.h"
#include "store/remote/standing.h"

namespace dedupfs::store {
namespace {

constexpr size_t kUrlsKept = 16;

Error another_run(const Location& location) {
  return {EBUSY, fmt::format("another run is writing to {}", location.url())};
}

}  // namespace

Admission::Admission(VolumeLine& volume, Dest& dest, const MirrorRules& rules)
    : volume_(volume), dest_(dest), rules_(rules) {
  const Format format = read_format(volume_.disk(), volume_.layout());
  if (dest_.log().empty()) {
    require_fresh_place();
    state_ = {.last_stamp = {.volume = Stamp::tag_of(format.volume_id)},
              .mirror = MirrorMark{.id = random_hex(8), .at_s = rules_.now_s()}};
  } else {
    take_up(dest_.require_mirror_of(format));
  }
  state_.location = dest_.location();
  state_.is_released = true;
}

void Admission::require_fresh_place() {
  const std::string url = dest_.location().url();
  dest_.bucket().list("", "", [&](const Listed& object) {
    // Some programs make a folder in a bucket as an object of no name.
    if (!object.name.empty()) {
      throw Error(EEXIST,
                  fmt::format("{} holds no mirror, and is not empty: it has {}", url, object.name));
    }
  });
  for (const RemoteState& record : list_mirrors(volume_.disk(), volume_.layout())) {
    if (has_been_at(record, dest_.location()) && record.confirmed && !rules_.starts_again) {
      throw Error(ENOENT, fmt::format("{} has had a mirror of this volume, and is now empty or "
                                      "missing: is its disk mounted? --start-again makes a new one",
                                      url));
    }
  }
}

// The mirror knows best what it has. It may have gone back, which only means more to send.
void Admission::take_up(const MirrorMark& mark) {
  refuse_if(dest_.key() && !rules_.is_encrypted, EKEYREJECTED, "the mirror is encrypted");
  record_ = record_of(volume_.layout(), mark.id);
  if (exists(record_.root) && !rules_.is_dry_run) {
    lock_record();
  }
  const bool is_known =
      runs_without(EIO, [&] { state_ = read_remote_state(volume_.disk(), record_); }) &&
      !state_.is_superseded && standing_of(state_, state_, dest_.log()) != Standing::kSuperseded;
  if (!is_known && !rules_.overrides) {
    refuse_later_state();
  }
  if (const int64_t ahead_s = mark.at_s - rules_.now_s();
      ahead_s > kClockSlackSeconds && !rules_.overrides) {
    throw Error(ERANGE, fmt::format("the newest state in {} is {} ahead of this machine's clock: "
                                    "set the clock, or give --force if that state's was wrong",
                                    dest_.location().url(), describe_duration(ahead_s)));
  }
  if (state_.mirror && state_.location != dest_.location() &&
      state_.other_urls.size() < kUrlsKept) {
    state_.other_urls.insert(state_.location.stored_url());
  }
  const Stamp top = dest_.log().back();
  state_.last_stamp = std::max(state_.last_stamp, top);
  state_.confirmed = top;
  state_.is_superseded = false;
  state_.copies = dest_.newest().value().copies;
  state_.mirror = mark;
  state_.is_distrusted = dest_.newest().value().is_distrusted;
}

void Admission::lock_record() {
  lock_ = Descriptor(volume_.disk().open(record_.root.c_str(), O_RDONLY | O_DIRECTORY));
  throw_errno_if(!lock_, "open", record_.root.native());
  if (::flock(lock_.get(), LOCK_EX | LOCK_NB) != 0 || list_log(dest_.bucket()) != dest_.log()) {
    throw another_run(dest_.location());
  }
}

void Admission::refuse_later_state() const {
  throw Error(ESTALE, fmt::format("{} has a later state than this STORE knows of, sent from {}: "
                                  "attach restores it, and --force goes on over it",
                                  dest_.location().url(), dest_.newest().value().host));
}

// States share packs, so this cannot wait for the next state.
void Admission::pass_on_distrust() {
  if (volume_.is_distrusted() && !lease().state().is_distrusted) {
    lease().record_keeping_all([](RemoteState& state) { state.is_distrusted = true; });
  }
}

void Admission::admit(const Moment& moment) {
  if (lease_) {
    return;
  }
  if (!state_.copies.empty() && moment.chain.back().commit < state_.copies.front().commit &&
      !rules_.overrides) {
    refuse_later_state();
  }
  if (rules_.is_dry_run) {
    return;
  }
  if (dest_.log().empty() && rules_.is_encrypted) {
    dest_.make_key(rules_.new_passphrase());
  }
  state_.key = dest_.key();
  // An attach takes the next epoch, whose ids must be unused.
  state_.last_stamp.epoch = std::max(state_.last_stamp.epoch, moment.epoch);
  dest_.bucket().prepare({kLogPrefix, kPacksPrefix, kCopiesPrefix, kMirrorPrefix});
  record_ = record_of(volume_.layout(), state_.mirror.value().id);
  write_record(volume_.disk(), volume_.layout(), state_);
  if (!lock_) {
    lock_record();
  }
  lease_.emplace(LocalDisk{volume_.disk(), volume_.disk(), record_, Access::kReadWrite, rules_.log},
                 moment.format, state_, dest_.vault());
  if (dest_.log().empty()) {
    claim();
  }
}

// It holds the key, for a run that has to go on with this one's objects. Of two first runs, the
// second would take the other's packs for its own.
void Admission::claim() {
  const Stamp stamp = lease().record_keeping_all([](RemoteState&) {});
  if (list_log(dest_.bucket()) != std::vector{stamp}) {
    dest_.bucket().remove(entry_object(stamp));
    throw another_run(dest_.location());
  }
}

}  // namespace dedupfs::store
