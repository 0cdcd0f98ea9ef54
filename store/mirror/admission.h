#pragma once

#include "store/mirror/dest.h"
#include "store/mirror/mirror.h"
#include "store/remote/lease.h"

namespace dedupfs::store {

// A clock that is behind the newest state by no more than this counts as right.
constexpr int64_t kClockSlackSeconds = 3600;

// A run's right to write to a mirror.
class Admission : Immovable {
 public:
  // Throws, naming the cause, unless the place is empty or has a mirror that this STORE may go on
  // with. It changes nothing there.
  Admission(VolumeLine& volume, Dest& dest, const MirrorRules& rules);

  // What the mirror has, and what earlier runs have begun to send.
  RemoteState state() { return lease_ ? lease_->state() : state_; }

  // Throws if the mirror's state is later. Otherwise, unless this is a dry run, it readies the
  // place for objects of that moment, and `lease` may be called.
  void admit(const Moment& moment);
  Lease& lease() { return lease_.value(); }

  // A delta whose base STORE has lost cannot be proved. This may write an entry, so it comes before
  // a Shipment is planned.
  void pass_on_distrust();

 private:
  void require_fresh_place();
  void take_up(const MirrorMark& mark);
  void lock_record();
  void claim();
  [[noreturn]] void refuse_later_state() const;

  VolumeLine& volume_;
  Dest& dest_;
  const MirrorRules& rules_;
  RemoteState state_;
  Layout record_;
  Descriptor lock_;
  std::optional<Lease> lease_;
};

}  // namespace dedupfs::store
