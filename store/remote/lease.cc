#include "store/remote/lease.h"

#include <fmt/core.h>

#include <algorithm>
#include <cassert>
#include <ctime>

namespace dedupfs::store {
namespace {

constexpr int64_t kLeaseSeconds = 20;
constexpr size_t kBucketCopiesKept = 2;
constexpr size_t kEntriesKept = 2;

// Unlike the steady clock, this one runs on while the machine is suspended.
int64_t seconds_since_boot() {
  timespec now{};
  ::clock_gettime(CLOCK_BOOTTIME, &now);
  return now.tv_sec;
}

[[noreturn]] void throw_superseded(const Location& location) {
  throw Error(ESTALE, fmt::format("{} now belongs to another STORE, or to a newer copy of this "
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

void Lease::renew() { read_own_log(); }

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

Stamp Lease::next_stamp() {
  renew();
  Stamp stamp;
  update([&](RemoteState& state) { stamp = state.last_stamp = state.last_stamp.next(); });
  return stamp;
}

void Lease::keep_copy(const BucketCopy& copy) {
  record([&](RemoteState& state) {
    state.copies.insert(state.copies.begin(), copy);
    state.copies.resize(std::min(state.copies.size(), kBucketCopiesKept));
  });
}

void Lease::release() {
  record([](RemoteState& state) { state.is_released = true; });
}

void Lease::change_key(const WrappedKey& key) {
  // Each entry that is kept holds the key.
  for (size_t i = 0; i < kEntriesKept; ++i) {
    record([&](RemoteState& state) { state.key = key; });
  }
}

void Lease::update(const Change& change) {
  const Lock lock(mutex_);
  RemoteState changed = state_;
  change(changed);
  assert(changed.last_stamp >= state_.last_stamp);
  write_remote_state(disk_, layout_, changed);
  state_ = std::move(changed);
}

void Lease::record(const Change& change) {
  const Lock lock(record_mutex_);
  const Stamp stamp = next_stamp();
  RemoteState changed = state();
  change(changed);
  put_entry(vault_, stamp, changed.key,
            {format(), this_host(), changed.is_released, changed.copies});
  const std::vector<Stamp> log = read_own_log();
  update(change);
  remove_unkept(log, stamp);
}

std::vector<Stamp> Lease::read_own_log() {
  const int64_t asked_at_s = seconds_since_boot();
  std::vector<Stamp> log = list_log(vault_.bucket());
  const RemoteState now = state();
  const auto is_foreign = [&](const Stamp& stamp) { return stamp.volume != now.last_stamp.volume; };
  if (log.empty() ? !now.copies.empty() : std::any_of(log.begin(), log.end(), is_foreign)) {
    fresh_until_s_ = 0;
    throw Error(EREMOTEIO, fmt::format("{} {}", now.location.url(),
                                       log.empty() ? "has been emptied" : "holds another volume"));
  }
  const bool is_superseded = !log.empty() && log.back() > now.last_stamp;
  fresh_until_s_ = is_superseded ? 0 : asked_at_s + kLeaseSeconds;
  if (is_superseded != now.is_superseded) {
    update([&](RemoteState& state) { state.is_superseded = is_superseded; });
  }
  if (is_superseded) {
    throw_superseded(now.location);
  }
  return log;
}

// A copy above the newest kept one may be on its way, from us or from a new owner.
void Lease::remove_unkept(const std::vector<Stamp>& log, const Stamp& recorded) {
  std::vector<std::string> names;
  for (size_t i = 0; i + kEntriesKept < log.size() && log[i] < recorded; ++i) {
    names.push_back(entry_object(log[i]));
  }
  const std::vector<BucketCopy> kept = state().copies;
  vault_.bucket().list(kCopiesPrefix, [&](const std::string& name, uint64_t /*size_bytes*/) {
    const std::optional<Stamp> stamp = parse_copy_object(name);
    const auto is_it = [&](const BucketCopy& copy) { return copy.stamp == stamp; };
    if (stamp && !kept.empty() && *stamp < kept.front().stamp &&
        std::none_of(kept.begin(), kept.end(), is_it)) {
      names.push_back(name);
    }
  });
  for (const std::string& name : names) {
    renew_if_old();
    vault_.bucket().remove(name);
  }
}

}  // namespace dedupfs::store
