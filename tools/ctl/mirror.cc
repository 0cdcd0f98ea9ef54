#include <fmt/core.h>

#include "store/mirror/heal.h"
#include "store/mirror/mirror.h"
#include "store/mirror/records.h"
#include "store/volume/creation.h"
#include "tools/common/mount_health.h"
#include "tools/common/printable.h"
#include "tools/common/sizes.h"
#include "tools/common/terminal.h"
#include "tools/common/times.h"
#include "tools/control/client.h"
#include "tools/ctl/verbs.h"

namespace dedupfs::tools {
namespace {

// A line is open only for a request, so that the volume can be mounted or unmounted in between.
class Source {
 public:
  Source(Path path, Log log) : path_(std::move(path)), log_(std::move(log)) {
    approach(path_);
    const Path resolved = resolve(path_);
    const std::optional<Mount> mount = mount_at(resolved);
    store_ = mount ? mount->store : resolved;
    store::require_volume(store_);
    refuse_if(read_format(store::Disk::system(), {store_}).is_remote, EINVAL,
              "mirrors are for a local volume, and this one is in a bucket");
    refuse_if(mount && (mount->is_read_only() || mount->own_options.contains("ro")), EROFS,
              "the mount is read-only, and this has to write to STORE");
  }

  const Path& store() const { return store_; }

  void require_outside(const store::Location& dest) const {
    if (dest.kind != store::Location::Kind::kDirectory) {
      return;
    }
    const std::optional<Mount> mount = mount_holding(dest.url());
    if (is_within(dest.url(), store_) || (mount && mount->store == store_)) {
      throw Error(EINVAL, fmt::format("{} is inside the volume or its STORE", dest.url()));
    }
  }

  store::VolumeLine line() const {
    return {store::Disk::system(), store_, [this](store::Favour favour, const std::string& token) {
              const auto client = connect(mount_at(resolve(path_)) ? path_ : store_,
                                          store::Access::kReadWrite, log_);
              client->ask({{"verb", "favour"}, {"favour", favour}, {"token", token}}, "preparing");
              client->finish();
            }};
  }

 private:
  const Path path_;
  const Log log_;
  Path store_;
};

store::Location location_of(const DestRequest& dest) {
  store::Location location = store::Location::parse_any(dest.url, dest.endpoint);
  if (location.kind == store::Location::Kind::kDirectory) {
    require_answer_above(location.url());
  }
  return location;
}

store::AskPassphrase passphrase_for(const MirrorRequest& request, bool is_new) {
  if (request.no_encryption) {
    return []() -> std::string {
      throw Error(ENOKEY, "the mirror is encrypted, so it takes a passphrase, not --no-encryption");
    };
  }
  return passphrase_from(request.dest.passphrase, "--passphrase-file, or give --no-encryption",
                         is_new ? Passphrase::kNew : Passphrase::kExisting);
}

void print_as_json(const std::string& url, const store::Mirrored& done, bool is_dry_run) {
  const Json json = {{"dest", url},
                     {"is_dry_run", is_dry_run},
                     {"time_seconds", done.at_s},
                     {"has_changed", done.has_changed},
                     {"keep_days", done.keep_days},
                     {"sent_bytes", done.sent_bytes},
                     {"reused_bytes", done.reused_bytes},
                     {"removed_bytes", done.removed_bytes},
                     {"replaced_objects", done.replaced_objects},
                     {"lost_objects", done.lost_objects},
                     {"damaged_packs", done.damaged_packs}};
  fmt::print("{}\n", json.dump(2));
}

void print_as_text(const std::string& url, const store::Mirrored& done, bool is_dry_run) {
  if (is_dry_run) {
    fmt::print("Would send {} to {}.\n", format_size(done.sent_bytes), url);
    return;
  }
  fmt::print("{} holds the volume as of {}. Sent {}{}.\n", url, format_local(done.at_s),
             format_size(done.sent_bytes),
             done.removed_bytes > 0 ? fmt::format(", and deleted {} of earlier states",
                                                  format_size(done.removed_bytes))
                                    : "");
  if (done.replaced_objects > 0) {
    fmt::print("That replaced {} which it had lost or damaged; its disk may be failing.\n",
               counted(done.replaced_objects, "object"));
  }
  if (done.lost_objects > 0) {
    fmt::print("Its earlier states have lost {} which STORE no longer has.\n",
               counted(done.lost_objects, "object"));
  }
  if (done.damaged_packs > 0) {
    fmt::print("Like STORE, it lacks data of {}.\n", counted(done.damaged_packs, "damaged pack"));
  }
}

}  // namespace

bool mirror(const Path& mount_or_store, const MirrorRequest& request, const Log& log) {
  const store::Location location = location_of(request.dest);
  const std::string url = printable(location.url());
  const Source source(mount_or_store, log);
  if (request.forgets) {
    if (forget_mirrors(store::Disk::system(), {source.store()}, location) == 0) {
      throw Error(ENOENT, fmt::format("the volume has no mirror in {}", location.url()));
    }
    fmt::print("Forgot {}, and left it as it is.\n", url);
    return true;
  }
  source.require_outside(location);
  ShownProgress progress("mirroring");
  store::MirrorRules rules = request.rules;
  rules.is_encrypted = !request.no_encryption;
  rules.remote = remote_options(passphrase_for(request, false), request.dest.settings);
  rules.new_passphrase = passphrase_for(request, true);
  rules.log = progress.clearing(log);
  store::VolumeLine line = source.line();
  const store::Mirrored done = store::mirror(line, location, rules, progress);
  progress.clear();
  (request.as_json ? print_as_json : print_as_text)(url, done, rules.is_dry_run);
  return done.damaged_packs == 0;
}

FetchLost fetching_from(const Path& mountpoint, const DestRequest& request, const Log& log) {
  const Source source(mountpoint, log);
  const auto dest = std::make_shared<store::Dest>(
      location_of(request), remote_options(passphrase_from(request.passphrase), request.settings),
      request.passphrase.is_given());
  dest->require_mirror_of(read_format(store::Disk::system(), {source.store()}));
  return [source, dest, log] {
    ShownProgress progress("fetching");
    store::VolumeLine line = source.line();
    return heal_from(line, *dest, progress.clearing(log), progress);
  };
}

void list_states(const DestRequest& request, bool as_json, const Log& log) {
  store::Dest dest(location_of(request),
                   remote_options(passphrase_from(request.passphrase), request.settings),
                   request.passphrase.is_given());
  if (!dest.newest()) {
    throw Error(ENOENT, fmt::format("{} holds no dedupfs volume", dest.location().url()));
  }
  Json states = Json::array();
  for (const store::LoggedState& state : without_repeats(dest.states(log))) {
    states.push_back({{"time", format_utc(state.at_s)},
                      {"time_seconds", state.at_s},
                      {"host", printable(state.host)}});
    if (!as_json) {
      fmt::print("{}  {}\n", format_utc(state.at_s), printable(state.host));
    }
  }
  if (as_json) {
    fmt::print("{}\n", Json{{"states", states}}.dump(2));
  }
}

}  // namespace dedupfs::tools
