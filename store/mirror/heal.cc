#include "store/mirror/heal.h"

#include "store/mirror/holdings.h"

namespace dedupfs::store {
namespace {

// The wanted records of one pack of the mirror, in order.
struct Finds {
  PackKey key;
  uint64_t size_bytes = 0;
  std::vector<ContentsEntry> entries;
};

class Healing {
 public:
  Healing(VolumeLine& volume, Vault& vault, const Log& log, Progress& progress)
      : volume_(volume), vault_(vault), log_(log), progress_(progress) {}

  uint64_t run() {
    fetch_packs(volume_.wants().packs);
    const std::vector<Finds> finds = search(volume_.wants());
    // A delta can be checked only once its base is back.
    for (const bool are_deltas : {false, true}) {
      for (const Finds& in_pack : finds) {
        fetch_records(in_pack, are_deltas);
      }
      give_records();
      for (const Finds& unlisted : unlisted_) {
        if (!volume_.wants().chunks.empty()) {
          fetch_whole(unlisted.key, unlisted.size_bytes);
        }
      }
    }
    return fetched_bytes_;
  }

 private:
  void as_far_as_there(const std::function<void()>& fetch) {
    try {
      fetch();
    } catch (const Unreadable& unreadable) {
      log_(unreadable.what());
    }
  }

  void fetch_packs(const std::vector<Pack>& packs) {
    for (const Pack& pack : packs) {
      progress_.expect(pack.size_bytes);
    }
    for (const Pack& pack : packs) {
      fetch_whole(pack.key(), pack.size_bytes);
      progress_.advance(pack.size_bytes);
    }
  }

  void fetch_whole(const PackKey& key, uint64_t size_bytes) {
    std::optional<Bytes> bytes;
    as_far_as_there([&] { bytes = fetch_pack(vault_, key, size_bytes); });
    if (bytes) {
      fetched_bytes_ += bytes->size();
      volume_.give(*bytes);
    }
  }

  std::vector<Finds> search(Wants wants) {
    std::vector<Finds> finds;
    if (wants.chunks.empty()) {
      return finds;
    }
    std::ranges::sort(wants.chunks);
    Holdings(vault_, progress_).for_each(kPacksPrefix, [&](const Holdings::Object& object) {
      Finds found{parse_pack_object(object.name).value(), object.size_bytes};
      if (std::ranges::binary_search(wants.others, found.key.name)) {
        return;
      }
      const auto contents = fetch_contents(vault_, found.key, found.size_bytes);
      if (!contents) {
        log_(describe_bad_object(object.name, "has a damaged table of contents"));
        unlisted_.push_back(found);
        return;
      }
      found.entries = *contents;
      fetched_bytes_ += found.entries.size() * ContentsEntry::kEncodedBytes;
      std::erase_if(found.entries, [&](const ContentsEntry& entry) {
        return !std::ranges::binary_search(wants.chunks, entry.address);
      });
      if (!found.entries.empty()) {
        finds.push_back(std::move(found));
      }
      progress_.advance(0);
    });
    return finds;
  }

  // Neighbours come in one request.
  void fetch_records(Finds finds, bool are_deltas) {
    std::erase_if(finds.entries, [&](const ContentsEntry& entry) {
      return (entry.codec == Codec::kDelta) != are_deltas;
    });
    for (auto next = finds.entries.begin(); next != finds.entries.end();) {
      const uint64_t begin = next->offset;
      uint64_t end = begin;
      for (; next != finds.entries.end() && next->offset <= end + kSegmentBytes; ++next) {
        end = uint64_t{next->offset} + next->length;
      }
      as_far_as_there(
          [&] { append(records_, fetch_range(vault_, finds.key, finds.size_bytes, begin, end)); });
      progress_.advance(0);
    }
    if (records_.size() >= kFullPackBytes) {
      give_records();
    }
  }

  void give_records() {
    fetched_bytes_ += records_.size();
    if (!records_.empty()) {
      volume_.give(std::exchange(records_, {}));
    }
  }

  VolumeLine& volume_;
  Vault& vault_;
  const Log& log_;
  Progress& progress_;
  std::vector<Finds> unlisted_;  // with no entries
  Bytes records_;
  uint64_t fetched_bytes_ = 0;
};

}  // namespace

uint64_t heal_from(VolumeLine& volume, Dest& dest, const Log& log, Progress& progress) {
  dest.require_mirror_of(read_format(volume.disk(), volume.layout()));
  return Healing(volume, dest.vault(), log, progress).run();
}

}  // namespace dedupfs::store
