#include "store/mirror/restore.h"

#include <fmt/core.h>

#include "store/base/worker_pool.h"
#include "store/check/catalog_check.h"
#include "store/mirror/holdings.h"
#include "store/mirror/local_packs.h"
#include "store/mirror/reattach.h"
#include "store/mirror/records.h"
#include "store/publish/publish.h"
#include "store/volume/creation.h"

namespace dedupfs::store {
namespace {

constexpr size_t kDownloaders = 3;

// A mirror knows its volume's setting, and a volume in a bucket has none.
Format local_format(Format format, const RemoteState& state) {
  format.is_remote = false;
  format.features.erase(kReadOnlyFeature);
  if (!state.mirror) {
    format.set_parity(kDefaultParityPercent);
  }
  return format;
}

class Download {
 public:
  Download(Volume& volume, Disk& disk, std::optional<int> parity, bool may_lose)
      : volume_(volume),
        disk_(disk),
        may_lose_(may_lose),
        directory_({disk, disk, volume.layout(), Access::kReadWrite, volume.log()}, parity),
        local_(disk, volume.layout(), volume.log()) {}

  // Returns the objects of those that are not whole.
  std::vector<std::string> run(Progress& progress) {
    std::vector<Pack> packs;
    volume_.catalog().read()->packs.for_each([&](const Pack& pack) {
      if (pack.live_bytes > 0) {
        packs.push_back(pack);
      }
    });
    for (const Pack& pack : packs) {
      progress.expect(pack.size_bytes);
    }
    make_directory(disk_, volume_.layout().download());
    std::atomic<size_t> next = 0;
    std::vector<std::string> damaged;
    Mutex mutex(Rank::kFields);
    WorkerPool(kDownloaders).repeat_on_each_thread([&] {
      const size_t i = next++;
      if (i >= packs.size()) {
        return false;
      }
      const bool is_whole = is_here(packs[i]) || fetch(packs[i]);
      const Lock lock(mutex);
      if (!is_whole) {
        damaged.push_back(pack_object(packs[i].key()));
      }
      progress.advance(packs[i].size_bytes);
      return true;
    });
    if (damaged.empty()) {
      remove_all_but(packs);
    }
    return damaged;
  }

 private:
  // An earlier try may have been of another state. If data is lost, a repair may find it in those.
  void remove_all_but(const std::vector<Pack>& packs) {
    std::set<PackKey> others;
    directory_.list([&](const PackKey& key, uint64_t) { others.insert(key); });
    for (const Pack& pack : packs) {
      others.erase({pack.key().name});
    }
    for (const PackKey& key : others) {
      directory_.remove(key);
    }
  }

  bool is_here(const Pack& pack) {
    Bytes bytes;
    return exists(Path(directory_.path_of(pack.key().name))) && local_.read(pack, bytes);
  }

  bool fetch(const Pack& pack) {
    const std::string name = pack_object(pack.key());
    std::optional<Bytes> bytes;
    try {
      bytes = fetch_pack(remote_of(volume_)->vault(), pack.key(), pack.size_bytes);
    } catch (const Withheld& withheld) {
      volume_.log()(withheld.what());
      return false;
    }
    const bool is_whole = bytes && is_whole_pack(pack.key().name, *bytes);
    if (!is_whole) {
      volume_.log()(describe_bad_object(name, bytes ? "is damaged" : "is missing"));
    }
    if (is_whole || (bytes && may_lose_)) {
      File draft(disk_, volume_.layout().download() / to_hex(pack.key().name),
                 O_WRONLY | O_CREAT | O_TRUNC);
      draft.write(0, *bytes);
      draft.sync();
      directory_.put(pack.key().name, draft.path());
      if (!directory_.has_wanted_parity(pack)) {
        volume_.log()(
            fmt::format("{} has no parity until a mount finds room for it", describe(pack)));
      }
    }
    return is_whole;
  }

  Volume& volume_;
  Disk& disk_;
  const bool may_lose_;
  ParityDirectory directory_;
  LocalPacks local_;
};

}  // namespace

Attached restore_volume(const Path& store, const Location& location, AttachRules rules,
                        const VolumeOptions& options, Progress& progress) {
  rules.only_reads = true;
  Attached restored{is_vacant(store) ? attach_volume(store, location, rules, options, progress)
                                     : attach_again(store, location, rules, options, progress)};
  VolumeOptions reading = options;
  reading.access = Access::kReadOnly;
  Volume volume(store, reading);
  const Layout& layout = volume.layout();
  const RemoteState state = remote_of(volume)->lease().state();
  const Format format = local_format(volume.format(), state);
  require_writable(format, layout);
  const std::string way_on = fmt::format(
      "{} can be mounted with -o ro, and the same command goes on with it", store.native());
  std::vector<std::string> damaged;
  try {
    damaged = Download(volume, volume.disk(), format.parity(), rules.may_go_back).run(progress);
  } catch (const Error& error) {
    throw Error(error.code(), fmt::format("{}; {}", error.what(), way_on));
  }
  if (!damaged.empty() && !rules.may_go_back) {
    throw Error(EIO, fmt::format("{} has lost packs; {}, or with --salvage does without them",
                                 location.url(), way_on));
  }
  restored.damaged_packs =
      damaged.size() + (has_lost_chunk_rows(volume.catalog(), progress) ? 1 : 0);
  if (state.mirror) {
    write_record(volume.disk(), layout, state);
    DamageMemo(volume.disk(), record_of(layout, state.mirror->id)).keep_only(damaged);
  }
  remove_all(layout.download());
  remove_all(layout.cache());
  if (!state.copies.empty() && state.copies.front().is_salvaged) {
    replace_file(volume.disk(), layout.repair_marker(), {});
  }
  if (state.may_be_forged()) {
    replace_file(volume.disk(), layout.distrust_marker(), {});
  }
  write_format(volume.disk(), layout, format);
  remove_file(volume.disk(), layout.remote_state());
  remove_file(volume.disk(), layout.spare_remote_state());
  return restored;
}

}  // namespace dedupfs::store
