#pragma once

#include "store/remote/options.h"
#include "store/remote/states.h"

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

  // Those that can be restored, each once for every run that found it. A volume in a bucket has
  // one.
  std::vector<LoggedState> states(const Log& log);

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
