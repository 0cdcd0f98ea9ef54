#include "tools/control/service.h"

#include <fmt/core.h>

#include <bit>

#include "fs/transfer/export.h"
#include "fs/transfer/import.h"
#include "fs/upkeep/scrub.h"
#include "fs/versions/clone.h"
#include "fs/versions/snapshots.h"
#include "fs/versions/usage.h"
#include "store/check/parity_check.h"
#include "store/mirror/favours.h"
#include "store/publish/publish.h"
#include "store/report/statistics.h"
#include "tools/common/settings.h"
#include "tools/control/tree_stream.h"

namespace dedupfs::tools {
namespace {

using store::Access;

struct Request {
  const Json& fields;
  fs::Filesystem& filesystem;
  const fs::fuse::ControlCall& call;
  store::Progress& progress;
  Streams& streams;
  Scrubs& scrubs;
  const fs::fuse::KernelHooks& kernel = call.kernel;
  fs::Core& core = filesystem.core();
  const fs::fuse::Pass pass = kernel.take_pass(fields.value("pass", ""));

  // Throws unless the caller's own mounts give it that access.
  fs::Node node(uint64_t serial, Access access) const {
    const fs::Node node = fs::Node::from_serial(serial);
    if (!pass.allows(node, Access::kReadOnly)) {
      throw Error(EACCES, node == fs::Node{}
                              ? "this is for a whole volume, and only a part of it is mounted there"
                              : "a file is out of the reach of this command, or has just moved");
    }
    if (!pass.allows(node, access)) {
      core.require_writable();
      throw Error(EROFS, "the mount is read-only");
    }
    return node;
  }

  // A caller that is not root is our own user, so our groups stand for the rest of its own.
  fs::Caller caller() const {
    return {call.uid, call.gid, fields.value("umask", mode_t{0}),
            [](gid_t group) { return ::group_member(group) != 0; }};
  }

  void require_volume(Access access) const { node(fs::Node{}.serial(), access); }

  // For work that is to include them. On a full disk it is refused while they are still safe.
  void take_in_mapped_stores() const {
    core.require_writable();
    if (!kernel.has_room_for_mappings()) {
      throw Error(ENOSPC,
                  "the disk is too full to take in what a mapping of an open file may hold");
    }
    kernel.write_back_mappings();
  }

  // Lets figures include what has just been written.
  void catch_up() const {
    if (core.is_writable()) {
      core.committer().trim();
    }
  }
};

Json sync(const Request& request) {
  request.kernel.write_back_mappings();
  request.core.committer().sync_all();
  return Json::object();
}

Json statistics(const Request& request) {
  request.require_volume(Access::kReadOnly);
  request.catch_up();
  return to_json(gather_statistics(request.core.volume()));
}

Json usage(const Request& request) {
  std::vector<fs::Node> nodes;
  for (const uint64_t serial : request.fields.at("nodes")) {
    nodes.push_back(request.node(serial, Access::kReadOnly));
  }
  request.core.files().store_all();
  const fs::Usage usage = measure_usage(request.core, nodes, request.progress);
  return {{"files", usage.files},
          {"logical_bytes", usage.logical_bytes},
          {"shared_bytes", usage.shared_bytes},
          {"exclusive_bytes", usage.exclusive_bytes}};
}

// Bucket n counts the values from 2^n up to 2^(n+1).
Json histograms(const Request& request) {
  request.require_volume(Access::kReadOnly);
  request.catch_up();
  std::array<uint64_t, 64> by_length{};
  std::array<uint64_t, 64> by_refs{};
  for (ChunkId after{};; request.progress.advance(0)) {
    const std::vector<store::Chunk> chunks = request.core.read()->chunks.list(after, 1024);
    if (chunks.empty()) {
      return {{"lengths", by_length}, {"refs", by_refs}};
    }
    for (const store::Chunk& chunk : chunks) {
      if (chunk.refs > 0 && chunk.length > 0) {
        ++by_length[std::bit_width(chunk.length) - 1];
        ++by_refs[std::bit_width(static_cast<uint64_t>(chunk.refs)) - 1];
      }
    }
    after = chunks.back().id;
  }
}

Json gc(const Request& request) {
  const bool is_dry_run = request.fields.at("dry_run");
  request.require_volume(is_dry_run ? Access::kReadOnly : Access::kReadWrite);
  const auto bytes_in_use = [&] {
    request.catch_up();
    const store::Statistics now = gather_statistics(request.core.volume());
    return now.totals.pack_disk_bytes + now.parity_bytes + now.catalog_bytes;
  };
  const uint64_t before = bytes_in_use();
  if (is_dry_run) {
    return {{"freed_bytes", request.filesystem.reclaimer().forecast(request.progress)}};
  }
  request.core.require_writable();
  request.filesystem.collect_garbage(request.progress);
  return {{"freed_bytes", before - std::min(before, bytes_in_use())},
          {"is_held", store::PackHold::is_taken(request.core.volume().layout())},
          {"packs_without_parity", count_without_parity(request.core.volume())}};
}

Json checkpoint(const Request& request) {
  request.require_volume(Access::kReadWrite);
  request.core.require_writable();
  sync(request);
  request.filesystem.checkpoint(request.progress);
  return Json::object();
}

Json favour(const Request& request) {
  request.require_volume(Access::kReadWrite);
  request.core.require_writable();
  sync(request);
  request.core.lifetimes().remove_orphans();
  do_favour(request.core.volume(), request.fields.at("favour"), request.fields.at("token"),
            request.progress);
  return Json::object();
}

Json scrub(const Request& request) {
  request.require_volume(Access::kReadOnly);
  const Access access =
      request.pass.allows({}, Access::kReadWrite) ? Access::kReadWrite : Access::kReadOnly;
  return request.scrubs.run(
      request.core, access, request.progress,
      [&](store::Findings& findings, store::Progress& progress) -> Json {
        request.catch_up();
        return {{"resumed", fs::scrub(request.core, findings, progress, access)}};
      });
}

Json scrub_status(const Request& request) {
  request.require_volume(Access::kReadOnly);
  return request.scrubs.status(request.core);
}

Json scrub_part(const Request& request) {
  request.require_volume(Access::kReadOnly);
  refuse_if(!request.pass.allows({}, Access::kReadWrite) || !request.core.is_writable(), EROFS,
            "--fraction has to keep its place, which a read-only mount cannot");
  return request.scrubs.run(
      request.core, Access::kReadWrite, request.progress,
      [&](store::Findings& findings, store::Progress& progress) -> Json {
        request.catch_up();
        const int64_t total_bytes = request.core.read()->counters.totals.record_bytes;
        const uint64_t checked_bytes =
            fs::scrub_part(request.core, request.fields.at("share"), findings, progress);
        return {{"checked_bytes", checked_bytes}, {"total_bytes", total_bytes}};
      });
}

Json create_snapshot(const Request& request) {
  request.require_volume(Access::kReadWrite);
  const Json& name = request.fields.at("name");
  request.take_in_mapped_stores();
  const store::Snapshot snapshot = fs::create_snapshot(
      request.core, name.is_null() ? std::nullopt : std::optional(name.get<std::string>()));
  request.kernel.name_changed(fs::kSnapshotsNode, snapshot.name);
  return {{"name", snapshot.name}};
}

Json delete_snapshot(const Request& request) {
  request.require_volume(Access::kReadWrite);
  const std::string name = request.fields.at("name");
  fs::delete_snapshot(request.core, name);
  request.kernel.name_changed(fs::kSnapshotsNode, name);
  return Json::object();
}

Json list_snapshots(const Request& request) {
  request.require_volume(Access::kReadOnly);
  const bool with_sizes = request.fields.at("with_sizes");
  request.core.files().store_all();
  if (with_sizes && request.core.is_writable()) {
    request.core.lifetimes().remove_orphans();
  }
  const std::vector<store::Snapshot> snapshots =
      request.core.read()->snapshots.list({}, fs::kMaxGenerations);
  Json list = Json::array();
  for (const store::Snapshot& snapshot : snapshots) {
    list.push_back({{"name", snapshot.name},
                    {"taken_s", snapshot.taken.seconds},
                    {"files", snapshot.files},
                    {"logical_bytes", static_cast<uint64_t>(snapshot.logical_bytes)}});
    if (with_sizes) {
      list.back()["exclusive_bytes"] =
          exclusive_bytes_of(request.core, snapshot.generation, request.progress);
    }
  }
  return {{"snapshots", list}};
}

Json clone(const Request& request) {
  const fs::Node source = request.node(request.fields.at("source"), Access::kReadOnly);
  const fs::Node directory = request.node(request.fields.at("directory"), Access::kReadWrite);
  const std::string name = request.fields.at("name");
  request.take_in_mapped_stores();
  fs::clone(request.core, source, directory, name, request.progress);
  request.kernel.name_changed(directory, name);
  return Json::object();
}

Json import_tree(const Request& request) {
  const fs::Node directory = request.node(request.fields.at("directory"), Access::kReadWrite);
  const std::string name = request.fields.at("name");
  const fs::LeftOut left_out = fs::import_tree(
      request.core, request.caller(), directory, name,
      [&](fs::TreeSink& sink) { receive_tree(request.streams.to_volume, request.progress, sink); });
  request.kernel.name_changed(directory, name);
  return {
      {"left_out", left_out.count}, {"path", left_out.first_path}, {"name", left_out.first_name}};
}

Json export_tree(const Request& request) {
  const fs::Node top = request.node(request.fields.at("top"), Access::kReadOnly);
  const std::string top_path = request.fields.at("top_path");
  if (top.is_live() && request.core.is_writable()) {
    request.take_in_mapped_stores();
  } else if (top.is_live()) {
    refuse_if(request.kernel.may_have_mappings(), EROFS,
              "the volume has turned read-only, and cannot take in what a mapping of an open file "
              "may hold; tar still reads that");
  }
  send_tree(request.streams.from_volume, request.progress, [&](fs::TreeSink& sink) {
    fs::export_tree(request.core, request.caller(), top, top_path, sink, request.progress);
  });
  return Json::object();
}

Json get(const Request& request) {
  request.require_volume(Access::kReadOnly);
  VolumeSettings settings = settings_of(request.core.volume().format());
  if (store::Remote* remote = remote_of(request.core.volume())) {
    settings.merge(settings_of(remote->lease().state().settings));
  }
  return {{"settings", settings}};
}

Json set(const Request& request) {
  request.require_volume(Access::kReadWrite);
  request.core.require_writable();
  store::Volume& volume = request.core.volume();
  store::Remote* remote = remote_of(volume);
  VolumeSettings settings;
  for (const auto& [key, value] : request.fields.at("settings").get<VolumeSettings>()) {
    note_setting(key, value, settings);
    if (remote == nullptr && is_bucket_setting(key)) {
      throw Error(EINVAL, fmt::format("{} is for a volume in a bucket, which this is not", key));
    }
    refuse_if(remote != nullptr && key == "parity", EINVAL, kNoParityInBucket);
  }
  if (remote != nullptr) {
    remote->change_settings([&](store::BucketSettings& own) { apply_settings(settings, own); });
  }
  if (std::ranges::any_of(settings,
                          [](const auto& one) { return !is_bucket_setting(one.first); })) {
    request.filesystem.change_settings(
        [&](store::Format& format) { apply_settings(settings, format); });
  }
  return Json::object();
}

// The options that stay as they were when the volume was mounted.
Json fixed_options(const Request& request) {
  const fs::Options& options = request.filesystem.options();
  store::Remote* remote = remote_of(request.core.volume());
  const store::BucketSettings own =
      remote != nullptr ? remote->lease().state().settings : store::BucketSettings();
  return {{"settings", settings_of(options.volume.remote.adjusted(own))},
          {"cache_size", options.volume.cache_bytes},
          {"local_size", options.volume.remote.local_bytes},
          {"copy_interval", options.copy_interval.count()}};
}

const std::map<std::string, Json (*)(const Request&)>& verbs() {
  static const std::map<std::string, Json (*)(const Request&)> verbs = {
      {"sync", sync},
      {"statistics", statistics},
      {"usage", usage},
      {"histograms", histograms},
      {"gc", gc},
      {"checkpoint", checkpoint},
      {"favour", favour},
      {"scrub", scrub},
      {"scrub_part", scrub_part},
      {"scrub_status", scrub_status},
      {"create_snapshot", create_snapshot},
      {"delete_snapshot", delete_snapshot},
      {"list_snapshots", list_snapshots},
      {"clone", clone},
      {"import", import_tree},
      {"export", export_tree},
      {"get", get},
      {"set", set},
      {"fixed_options", fixed_options},
  };
  return verbs;
}

}  // namespace

Service::Service(fs::Filesystem& filesystem, FollowMount follow_mount)
    : filesystem_(filesystem),
      follow_mount_(std::move(follow_mount)),
      calls_(std::bind_front(&Service::answer, this)) {}

void Service::run_alone(const std::function<void()>& work) {
  ++waiting_alone_;
  const Lock alone(gate_);
  --waiting_alone_;
  work();
}

Json Service::dispatch(const Json& fields, const fs::fuse::ControlCall& call,
                       store::Progress& progress, Streams& streams) {
  // It needs no pass, since it does only what the kernel has done already.
  if (fields.at("verb") == "follow_mount") {
    call.kernel.take_pass(fields.value("pass", ""));
    follow_mount_(call.caller);
    return Json::object();
  }
  const auto verb = verbs().find(fields.at("verb"));
  refuse_if(verb == verbs().end(), EINVAL,
            "the mount does not know this request: is it of another release?");
  const SharedLock gate(gate_);
  refuse_if(!filesystem_.is_open(), ESHUTDOWN);
  if (fields.value("by_store", false)) {
    filesystem_.require_in_place();
  }
  store::Yielding yielding(progress, waiting_alone_, "the work was interrupted by a remount");
  return verb->second({fields, filesystem_, call, yielding, streams, scrubs_});
}

std::string Service::answer(const fs::fuse::ControlCall& call, store::Progress& progress,
                            Streams& streams) {
  try {
    return encode_message(dispatch(decode_message(call.request), call, progress, streams));
  } catch (const Error& error) {
    return encode_message({{"error", error.what()}, {"errno", error.code()}});
  } catch (const std::exception& error) {
    return encode_message({{"error", error.what()}, {"errno", EINVAL}});
  }
}

}  // namespace dedupfs::tools
