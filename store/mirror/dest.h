#pragma once

#include "store/remote/log.h"
#include "store/remote/options.h"

namespace dedupfs::store {

// The place of a mirror, as it was when it was opened. Opening changes nothing.
class Dest {
 public:
  // Throws if its log has entries and none can be opened. With `expects_encryption`, one that is
  // in the clear is refused, since whoever holds the place could have put it there.
  Dest(Location location, const RemoteOptions& options, bool expects_encryption);

  const Location& location() const { return location_; }
  Bucket& bucket() { return *bucket_; }
  Vault& vault() { return *vault_; }
  const std::optional<WrappedKey>& key() const { return key_; }
  const std::vector<Stamp>& log() const { return log_; }

  // The highest entry that is not damaged. None if the log is empty.
  struct Newest : LogEntry {
    Stamp stamp;
  };
  const std::optional<Newest>& newest() const { return newest_; }

  // Throws, naming what is there instead, unless it is a mirror of that volume.
  const MirrorMark& require_mirror_of(const Format& format) const;

  // For an empty place: what is put from now on is encrypted.
  void make_key(const std::string& passphrase);

  // A state that can be restored, and since when it has been the volume's.
  struct State {
    int64_t at_s = 0;
    std::string host;
    Stamp copy;
  };

  // Oldest first.
  std::vector<State> states(const Log& log);

 private:
  void open(const Stamp& stamp, const AskPassphrase& passphrase, bool expects_encryption);

  const Location location_;
  const std::unique_ptr<Bucket> bucket_;
  const std::vector<Stamp> log_;
  std::optional<WrappedKey> key_;
  std::unique_ptr<Vault> vault_;
  std::optional<Newest> newest_;
};

}  // namespace dedupfs::store
