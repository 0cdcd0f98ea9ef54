#pragma once

#include <optional>

#include "store/base/error.h"
#include "store/mirror/mirror.h"
#include "tools/common/bucket_options.h"
#include "tools/common/mount_table.h"
#include "tools/ctl/retention.h"

// What dedupfs-ctl does. Each prints its own result, and throws if it fails.
namespace dedupfs::tools {

void collect_garbage(const Path& mount_or_store, bool dry_run, const PassphraseSource& passphrase,
                     const Log& log);
void checkpoint(const Path& mountpoint);

// A bucket or a mirror, and how to get at it.
struct DestRequest {
  std::string url;
  std::string endpoint;
  PassphraseSource passphrase;
  VolumeSettings settings;
};

struct MirrorRequest {
  DestRequest dest;
  store::MirrorRules rules;
  bool no_encryption = false;
  bool forgets = false;
  bool as_json = false;
};

// Returns whether the mirror has all of the volume.
bool mirror(const Path& mount_or_store, const MirrorRequest& request, const Log& log);
void list_states(const DestRequest& request, bool as_json, const Log& log);

// Heals what a scrub has noted from a mirror, and returns how many bytes it has fetched.
using FetchLost = std::function<uint64_t()>;
FetchLost fetching_from(const Path& mountpoint, const DestRequest& request, const Log& log);

// Returns whether all is well. With a fraction, as it was typed, it checks that part.
bool scrub(const Path& mountpoint, const std::optional<std::string>& fraction,
           const FetchLost& fetch_lost, bool as_json, const Log& log);
void show_scrub_status(const Path& mount_or_store, bool as_json, const Log& log);

void get_settings(const Path& mount_or_store, bool as_json, const Log& log);
void set_settings(const Path& mount_or_store, const std::vector<std::string>& assignments,
                  const PassphraseSource& passphrase, const Log& log);
void upgrade(const Path& store, bool dry_run, const Log& log);

void clone(const Path& source, const Path& destination);

// Returns false if a file of a directory has changed or gone while it was read.
bool import_tree(const Path& source, const Path& destination, bool numeric_owners, const Log& log);
void export_tree(const Path& path, bool numeric_owners, const Log& log);

void create_snapshot(const Path& mountpoint, const std::optional<std::string>& name);
void list_snapshots(const Path& mountpoint, bool as_json);
void delete_snapshot(const Path& mountpoint, const std::string& name);
void prune_snapshots(const Path& mountpoint, const Retention& retention, bool dry_run);

struct AttachRequest {
  DestRequest from;
  std::string store;
  std::optional<int64_t> at_s;
  bool force = false;
  bool salvage = false;
  bool read_only = false;
  bool local = false;
};

// Returns whether it has all of the volume.
bool attach(const AttachRequest& request, const Log& log);
void change_passphrase(const Path& store, const PassphraseSource& old_source,
                       const PassphraseSource& new_source, const Log& log);
void resync(const Path& store, bool force, const PassphraseSource& passphrase, const Log& log);

}  // namespace dedupfs::tools
