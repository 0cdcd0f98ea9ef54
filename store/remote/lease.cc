#include "store/remote/lease.h"

#include <fmt/core.h>

#include <algorithm>
#include <cassert>
#include <ctime>
#include "store/remote/copy_listing.h"
#include "store/remote/standing.h"

namespace dedupfs::store {
namespace {

constexpr int64_t kLeaseSeconds = 20;
constexpr size_t kBucketCopiesKept = 2;
constexpr size_t kEntriesKept = 2;
constexpr int64_t kSecondsAfterRefusedDelete = 3600;

// An entry that arrives after this many later tries is taken for another STORE's.
constexpr size_t kUnconfirmedKept = 100;

// Unlike the steady clock, this one runs on while the machine is suspended.
int64_t seconds_since_boot() {
  timespec now{};
  ::clock_gettime(CLOCK_BOOTTIME, &now);
  return now.tv_sec;
}

[[noreturn]] void throw_superseded(const Location& location) {
  throw Superseded(
      fmt::format("{} now belongs to another STORE, or to a newer copy of this "
                  "one, which can only be read, with -o ro",
                  location.url()));
}

}  // namespace

RemoteState Lease::state() {
  const Lock lock(mutex_);
  return state_;
}

Format Lease::format() {
  const Lock lock(mutex_);
  return format_;
}

void Lease::set_format(const Format& format) {
  const Lock lock(mutex_);
  format_ = format;
  is_taken_ = false;
}

void Lease::set_settings(const BucketSettings& settings) {
  update([&](RemoteState& state) { state.settings = settings; });
}

void Lease::renew() {
  const int64_t asked_at_s = seconds_since_boot();
  const RemoteState before = state();
  const std::vector<Stamp> log = read_log(vault_.bucket(), before);
  Standing standing{};
  update([&](RemoteState& state) {
    standing = standing_of(before, state, log);
    state.is_superseded = standing == Standing::kSuperseded;
    state.is_ahead = standing == Standing::kAhead;
    if (standing == Standing::kOwner && !log.empty() && log.back() > state.confirmed) {
      state.confirmed = log.back();
      std::erase_if(state.unconfirmed, [&](const Stamp& sent) { return sent <= log.back(); });
    }
  });
  fresh_until_s_ = standing == Standing::kOwner ? asked_at_s + kLeaseSeconds : 0;
  if (standing == Standing::kSuperseded) {
    throw_superseded(before.location);
  }
  if (standing == Standing::kAhead) {
    throw Error(EREMOTEIO, describe_lost_state(before.location));
  }
}

void Lease::renew_if_old() {
  if (seconds_since_boot() >= fresh_until_s_) {
    renew();
  }
}

void Lease::take() {
  if (is_taken_.exchange(true)) {
    return;
  }
  const auto hold = [](RemoteState& state) { state.is_released = false; };
  try {
    if (state().is_released) {
      update(hold);
    }
    record(hold);
  } catch (...) {
    is_taken_ = false;
    if (state().is_superseded) {
      throw_superseded(state().location);
    }
    throw;
  }
}

// With no copy kept, nothing is deleted until a new one is up.
void Lease::accept_lost_state() {
  const RemoteState before = state();
  const std::vector<Stamp> log = read_log(vault_.bucket(), before);
  if (standing_of(before, before, log) != Standing::kAhead) {
    return;
  }
  update([&](RemoteState& state) {
    state.confirmed = log.empty() ? std::nullopt : std::optional(log.back());
    state.copies.clear();
    state.damaged_copies.clear();
  });
}

Stamp Lease::next_stamp() {
  renew();
  Stamp stamp;
  update([&](RemoteState& state) { stamp = state.last_stamp = state.last_stamp.next(); });
  return stamp;
}

BucketCopy Lease::begin_sending(std::vector<CopyFile> chain) {
  update([&](RemoteState& state) {
    const RemoteState before = state;
    state.sending.clear();
    for (CopyFile& file : chain) {
      if (file.stamp == Stamp()) {
        const std::optional<Stamp> same = before.stamp_of(file);
        file.stamp = same ? * same : state.last_stamp = state.last_stamp.next();
      }
      if (file.id != 0 && !state.keeps(file.stamp)) {
        state.sending.push_back(file);
      }
    }
  });
  return BucketCopy::of(std::move(chain));
}

bool Lease::note_damaged_copy(const Stamp& stamp) {
  bool is_kept = false;
  update([&](RemoteState& state) {
    is_kept = state.keeps(stamp);
    if (is_kept && !state.is_damaged(stamp)) {
      state.damaged_copies.push_back(stamp);
    }
  });
  return is_kept;
}

void Lease::keep_copy(const BucketCopy& copy) {
  record([&](RemoteState& state) {
    std::erase_if(state.copies, [&](const BucketCopy& old) { return state.has_damaged(old); });
    state.copies.insert(state.copies.begin(), copy);
    state.copies.resize(std::min(state.copies.size(), kBucketCopiesKept));
    std::erase_if(state.damaged_copies, [&](const Stamp& file) { return !state.keeps(file); });
    state.sending.clear();
  });
}

void Lease::release() {
  record([](RemoteState& state) { state.is_released = true; });
}

void Lease::change_key(const WrappedKey& key) {
  const Lock lock(record_mutex_);
  // Each entry that is kept holds the key.
  Stamp last;
  for (size_t i = 0; i < kEntriesKept; ++i) {
    last = write_entry([&](RemoteState& state) { state.key = key; });
  }
  remove_unkept(last);
  refuse_if(list_log(vault_.bucket()).size() > kEntriesKept, EREMOTEIO,
            "older log entries are kept while the newest copy of the catalog is not whole");
}

Stamp Lease::record_keeping_all(const Change& change) {
  const Lock lock(record_mutex_);
  return write_entry(change);
}

void Lease::try_deleting(const std::function<void()>& work) {
  try {
    if (seconds_since_boot() >= deletes_again_at_s_) {
      work();
    }
  } catch (const Error& error) {
    if (error.code() != EREMOTEIO) {
      throw;
    }
    if (dynamic_cast<const Outage*>(&error) == nullptr) {
      deletes_again_at_s_ = seconds_since_boot() + kSecondsAfterRefusedDelete;
      local_.log(fmt::format("the bucket keeps what is no longer needed: {}", error.what()));
    }
  }
}

void Lease::resume_deleting() {
  if (deletes_again_at_s_.exchange(0) != 0) {
    take_again_later();
  }
}

void Lease::update(const Change& change) {
  const Lock lock(mutex_);
  RemoteState changed = state_;
  change(changed);
  assert(changed.last_stamp >= state_.last_stamp);
  is_ahead_ = changed.is_ahead;
  if (changed != state_) {
    write_remote_state(local_.disk, local_.layout, changed);
    state_ = std::move(changed);
  }
}

void Lease::record(const Change& change) {
  const Lock lock(record_mutex_);
  const Stamp stamp = write_entry(change);
  try_deleting([&]() REQUIRES(record_mutex_) { remove_unkept(stamp); });
}

Stamp Lease::write_entry(const Change& change) {
  renew();
  RemoteState changed = state();
  change(changed);
  Stamp stamp;
  update([&](RemoteState& state) {
    state.has_sent_other_key |= changed.key != state.key;
    stamp = state.unconfirmed.emplace_back(state.last_stamp = state.last_stamp.next());
    if (state.unconfirmed.size() > kUnconfirmedKept) {
      state.unconfirmed.erase(state.unconfirmed.begin());
    }
  });
  put_entry(vault_, stamp, changed.key,
            {format(), this_host(), changed.is_released, changed.copies, changed.mirror,
             changed.is_distrusted});
  try {
    renew();
  } catch (const Error& error) {
    // Another copy of this STORE came first, or the bucket has gone back. Neither state must be
    // outranked.
    if (error.code() == ESTALE || is_ahead_) {
      runs_without(EREMOTEIO, [&] { withdraw_if_highest(stamp); });
    }
    throw;
  }
  if (state().confirmed != stamp) {
    throw Outage(describe_bad_object(entry_object(stamp), "was accepted, but is not listed"));
  }
  update([&](RemoteState& state) {
    change(state);
    state.has_sent_other_key = false;
  });
  return stamp;
}

void Lease::withdraw_if_highest(const Stamp& entry) {
  if (const std::vector<Stamp> log = list_log(vault_.bucket(), entry);
      !log.empty() && log.back() == entry) {
    vault_.bucket().remove(entry_object(entry));
  }
}

// Copies above the newest kept one were never finished or never logged, unless they are above the
// entry too: those are a new owner's. The ones below it may be the last good ones.
void Lease::remove_unkept(const Stamp& recorded) {
  const RemoteState now = state();
  if (now.copies.empty()) {
    return;
  }
  const BucketCopy& newest = now.copies.front();
  const CopyListing listing(vault_);
  const std::vector<CopyFile> files = newest.files();
  const bool is_whole = !now.has_damaged(newest) &&
                        std::none_of(files.begin(), files.end(), [&](const CopyFile& file) {
                          return listing.problem_with(file).has_value();
                        });
  std::vector<std::string> names = listing.parts_of([&](const Stamp& stamp) {
    const bool is_awaited = std::any_of(now.sending.begin(), now.sending.end(),
                                        [&](const CopyFile& file) { return file.stamp == stamp; });
    return stamp < recorded && !now.keeps(stamp) && !is_awaited &&
           (is_whole || stamp > newest.stamp);
  });
  const std::vector<Stamp> log = is_whole ? list_log(vault_.bucket()) : std::vector<Stamp>();
  for (size_t i = 0; i + kEntriesKept < log.size() && log[i] < recorded; ++i) {
    names.push_back(entry_object(log[i]));
  }
  for (const std::string& name : names) {
    renew();
    vault_.bucket().remove(name);
  }
}

}  // namespace dedupfs::store
