#pragma once

#include <atomic>

#include "store/base/mutex.h"
#include "store/packs/pack_storage.h"
#include "store/remote/log.h"

namespace dedupfs::store {

class Superseded : public Error {
 public:
  explicit Superseded(const std::string& message) : Error(ESTALE, message) {}
};

// This STORE's right to change the bucket, and the keeper of remote.json. Any thread may call.
//
// The lease is renewed by reading the log and finding our own entry on top. What an entry no longer
// needs is deleted only after a renewal that followed it. A new owner writes its claim before it
// reads the log, so it starts from that entry or a later one, and the deletion is harmless however
// late it arrives. No clock has a part in that.
//
// Whatever renews throws Superseded if the volume has a new owner, and EREMOTEIO if the bucket has
// lost its latest state.
class Lease {
 public:
  using Change = std::function<void(RemoteState&)>;

  Lease(const LocalDisk& local, Format format, RemoteState state, Vault& vault)
      : local_(local),
        vault_(vault),
        is_ahead_(state.is_ahead),
        format_(std::move(format)),
        state_(std::move(state)) {}

  // Never waits for the bucket.
  RemoteState state();

  // For the entries from now on, of which the next `take` writes one.
  void set_format(const Format& format);

  void set_settings(const BucketSettings& settings);

  void renew();
  void renew_if_old();

  // Tells the bucket that the volume is in use, unless that has been done since it was opened.
  void take();

  // Has the next `take` write an entry in any case. That clears away what no later copy can use,
  // and stands in for an entry that is damaged.
  void take_again_later() { is_taken_ = false; }

  // Whether the bucket had lost its latest state when the log was last read.
  const std::atomic<bool>& is_ahead() const { return is_ahead_; }

  // Takes a bucket that has lost its latest state as it is.
  void accept_lost_state();

  // Renews, and returns a stamp above all that were used before.
  Stamp next_stamp();

  // Gives a stamp to each file that has none. One that the bucket has, or has a
  // part of, gets the stamp that it had.
  BucketCopy begin_sending(std::vector<CopyFile> chain);

  // Unless the file is no longer kept. Returns whether it is.
  bool note_damaged_copy(const Stamp& stamp);

  // Each writes an entry, and then deletes the entries and catalog copies that are not kept, so no
  // other copy may be on its way. Only `change_key` fails if they cannot be deleted.
  void keep_copy(const BucketCopy& copy);
  void release();
  void change_key(const WrappedKey& key);

  // Writes an entry with that change, and deletes nothing.
  Stamp record_keeping_all(const Change& change);

  // For deleting that can wait: a failure is logged, and after a refusal it rests for an hour.
  void try_deleting(const std::function<void()>& work);
  void resume_deleting();

 private:
  Format format();
  void update(const Change& change);
  void record(const Change& change);
  Stamp write_entry(const Change& change) REQUIRES(record_mutex_);
  void withdraw_if_highest(const Stamp& entry);
  void remove_unkept(const Stamp& recorded) REQUIRES(record_mutex_);

  const LocalDisk local_;
  Vault& vault_;
  std::atomic<bool> is_ahead_;
  std::atomic<int64_t> fresh_until_s_ = 0;
  std::atomic<int64_t> deletes_again_at_s_ = 0;
  std::atomic<bool> is_taken_ = false;
  Mutex record_mutex_{Rank::kBucketLog};

  Mutex mutex_{Rank::kTransfers};
  Format format_ GUARDED_BY(mutex_);
  RemoteState state_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
