#pragma once

#include <atomic>

#include "store/base/mutex.h"
#include "store/remote/log.h"

namespace dedupfs::store {

// This STORE's right to change the bucket, and the keeper of remote.json. Any thread may call.
//
// The lease is renewed by reading the log and finding nothing above our own last stamp. What an
// entry no longer needs is deleted only after a renewal that followed it. A new owner writes its
// claim before it reads the log, so it starts from that entry or a later one, and the deletion is
// harmless however late it arrives. No clock has a part in that.
//
// All but `state` throw ESTALE if the volume has a new owner.
class Lease {
 public:
  Lease(Disk& disk, Layout layout, Format format, RemoteState state, Vault& vault)
      : disk_(disk),
        layout_(std::move(layout)),
        vault_(vault),
        format_(std::move(format)),
        state_(std::move(state)) {}

  // Never waits for the bucket.
  RemoteState state();

  // For the entries from now on, of which the next `take` writes one.
  void set_format(const Format& format);

  void renew();
  void renew_if_old();

  // Tells the bucket that the volume is in use, unless that has been done since it was opened.
  void take();

  // Renews, and returns a stamp above all that were used before.
  Stamp next_stamp();

  // Each writes an entry, and then deletes the entries and catalog copies that are not kept.
  void keep_copy(const BucketCopy& copy);
  void release();
  void change_key(const WrappedKey& key);

 private:
  using Change = std::function<void(RemoteState&)>;

  Format format();
  void update(const Change& change);
  void record(const Change& change);
  std::vector<Stamp> read_own_log();
  void remove_unkept(const std::vector<Stamp>& log, const Stamp& recorded);

  Disk& disk_;
  const Layout layout_;

  Vault& vault_;
  std::atomic<int64_t> fresh_until_s_ = 0;
  std::atomic<bool> is_taken_ = false;
  Mutex record_mutex_{Rank::kBucketLog};

  Mutex mutex_{Rank::kTransfers};
  Format format_ GUARDED_BY(mutex_);
  RemoteState state_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
