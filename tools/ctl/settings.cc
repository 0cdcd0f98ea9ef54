#include "tools/common/settings.h"

#include <fmt/core.h>

#include "store/volume/upgrade.h"
#include "tools/common/printable.h"
#include "tools/control/client.h"
#include "tools/ctl/verbs.h"

namespace dedupfs::tools {

void get_settings(const Path& mount_or_store, bool as_json, const Log& log) {
  const Json settings =
      connect(mount_or_store, store::Access::kReadOnly, log)->ask({{"verb", "get"}}).at("settings");
  if (as_json) {
    fmt::print("{}\n", settings.dump(2));
    return;
  }
  for (const auto& [key, value] : settings.get<VolumeSettings>()) {
    fmt::print("{}={}\n", key, value);
  }
}

void set_settings(const Path& mount_or_store, const std::vector<std::string>& assignments,
                  const PassphraseSource& passphrase, const Log& log) {
  VolumeSettings settings;
  for (const std::string& assignment : assignments) {
    const size_t equals = assignment.find('=');
    if (equals == std::string::npos) {
      throw std::invalid_argument(fmt::format("'{}' is not of the form KEY=VALUE", assignment));
    }
    note_setting(assignment.substr(0, equals), assignment.substr(equals + 1), settings);
  }
  // The settings that it has may no longer reach its bucket.
  const auto client = connect(mount_or_store, store::Access::kReadWrite, log,
                              remote_options(passphrase_from(passphrase), settings));
  client->ask({{"verb", "set"}, {"settings", settings}});
  client->finish();
}

void upgrade(const Path& store, bool dry_run, const Log& log) {
  require_unmounted(store);
  const store::Features added = store::upgrade_volume(
      store,
      {.access = dry_run ? store::Access::kReadOnly : store::Access::kReadWrite, .log = log});
  for (const auto& [name, kind] : added) {
    fmt::print("{} {}.\n", dry_run ? "Would turn on" : "Turned on", name);
  }
  if (added.empty()) {
    fmt::print("{} is up to date.\n", printable(store.native()));
  }
}

}  // namespace dedupfs::tools
