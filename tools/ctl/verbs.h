#pragma once

#include <optional>

#include "store/base/error.h"
#include "tools/common/mount_table.h"
#include "tools/ctl/retention.h"

// What dedupfs-ctl does. Each prints its own result, and throws if it fails.
namespace dedupfs::tools {

using OptionalFile = std::optional<std::string>;

void collect_garbage(const Path& mount_or_store, bool dry_run, const OptionalFile& passphrase_file,
                     const Log& log);
void checkpoint(const Path& mountpoint);

// Returns whether all is well.
bool scrub(const Path& mountpoint, bool as_json, const Log& log);

void get_settings(const Path& mount_or_store, bool as_json, const Log& log);
void set_settings(const Path& mount_or_store, const std::vector<std::string>& assignments,
                  const OptionalFile& passphrase_file, const Log& log);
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
  OptionalFile passphrase_file;
  bool force = false;
  bool salvage = false;
};

void attach(const AttachRequest& request, const Log& log);
void change_passphrase(const Path& store, const OptionalFile& old_file,
                       const OptionalFile& new_file, const Log& log);
void resync(const Path& store, bool force, const OptionalFile& passphrase_file, const Log& log);

}  // namespace dedupfs::tools
