#pragma once

#include "store/format/format.h"
#include "store/remote/state.h"
#include "store/remote/vault.h"

// The bucket's log. Whoever wrote its highest entry owns the volume, and that entry alone says all
// that a new machine needs to know.
namespace dedupfs::store {

struct LogEntry {
  Format format;
  std::string host;
  bool is_released = false;
  std::vector<BucketCopy> copies;  // none in the entry with which an attach stakes its claim
  std::optional<MirrorMark> mirror;
  bool is_distrusted = false;
};

// An entry as it is stored.
struct LockedEntry {
  // Throws Damage unless the vault's key fits.
  LogEntry open(Vault& vault) const;

  Stamp stamp;
  std::optional<WrappedKey> key;
  Bytes body;
};

// Lowest first. Entries below `from` may be left out.
std::vector<Stamp> list_log(Bucket& bucket, const std::optional<Stamp>& from = std::nullopt);

// Throws Damage if it is missing or malformed.
LockedEntry get_entry(Bucket& bucket, const Stamp& stamp);

// The kept copies by an entry just below `top`, if their commit is later than that of `in_top`.
// An entry that an old copy of a STORE gave up on may arrive late, and lie on top of newer ones.
// But if it was the owner that missed a reply, it may have deleted that later state since.
std::optional<std::vector<BucketCopy>> later_copies_below(Vault& vault,
                                                          const std::vector<Stamp>& log,
                                                          const Stamp& top,
                                                          const std::vector<BucketCopy>& in_top);

void put_entry(Vault& vault, const Stamp& stamp, const std::optional<WrappedKey>& key,
               const LogEntry& entry);

std::string this_host();

}  // namespace dedupfs::store
