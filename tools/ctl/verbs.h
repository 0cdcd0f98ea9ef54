#pragma once

#include <optional>

#include "store/base/error.h"
#include "tools/common/bucket_options.h"
#include "tools/common/mount_table.h"
#include "tools/ctl/retention.h"

// What dedupfs-ctl does. Each prints its own result, and throws if it fails.
namespace dedupfs::tools {

void collect_garbage(const Path& mount_or_store, bool dry_run, const PassphraseSource& passphrase,
                     const Log& log);
void checkpoint(const Path& mountpoint);

// Returns whether all is well. With a fraction, as it was typed, it checks that part.
bool scrub(const Path& mountpoint, const std::optional<std::string>& fraction, bool as_json,
           const Log& log);
void show_scrub_status(const Path& mount_or_store, bool as_json, const Log& log);

void get_settings(const Path& mount_or_store, bool as_json, const Log& log);
void set_settings(const Path& mount_or_store, const std::vector<std::string>& assignments,
                  const PassphraseSource& passphrase, const Log& log);
void upgrade(const Path& store, bool dry_run, const Log& log);

void clone(const Path& source, const Path& destination);

void create_snapshot(const Path& mountpoint, const std::optional<std::string>& name);
void list_snapshots(const Path& mountpoint, bool as_json);
void delete_snapshot(const Path& mountpoint, const std::string& name);
void prune_snapshots(const Path& mountpoint, const Retention& retention, bool dry_run);

struct AttachRequest {
  std::string url;
  std::string store;
  std::string endpoint;
  PassphraseSource passphrase;
  VolumeSettings settings;
  bool force = false;
  bool salvage = false;
  bool read_only = false;
};

void attach(const AttachRequest& request, const Log& log);
void change_passphrase(const Path& store, const PassphraseSource& old_source,
                       const PassphraseSource& new_source, const Log& log);
void resync(const Path& store, bool force, const PassphraseSource& passphrase, const Log& log);

}  // namespace dedupfs::tools
