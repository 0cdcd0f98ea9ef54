#pragma once

#include <chrono>
#include <list>
#include <map>

#include "store/packs/pack_directory.h"
#include "store/packs/parity.h"

namespace dedupfs::store {

// Sealed packs as files, each with its parity beside it: ROOT/ab/abcd....parity
//
// Parity is never needed for a pack to be sound, so it takes only room that is free, and a pack
// goes without if there is none. Any thread may call, holding no Transaction.
class ParityDirectory : public PackDirectory {
 public:
  // With no percentage, parity that is there is used and left alone.
  ParityDirectory(const LocalDisk& local, std::optional<int> percent);

  Path parity_path(const Digest& name) const { return path_of(name) + ".parity"; }

  std::optional<int> percent() const;
  Traits traits() const override;
  void note_format(const Format& format) override;

  void put(const Digest& name, const Path& file) override;
  void remove(const PackKey& key) override;
  std::optional<Bytes> rebuild(const Pack& pack, uint64_t offset, size_t length) override;

  // Durably replaces a pack that is damaged or missing. Its parity is left to `heal`.
  void put_back(const Digest& name, ByteView whole);

  // All of a pack, as far as it can be rebuilt. None if it has no parity to go by.
  std::optional<Bytes> rebuild_all(const Digest& name);

  struct Condition {
    uint64_t rebuilt_bytes = 0;         // of the pack
    bool is_whole = true;               // the pack, with those
    bool needs_rewriting = false;       // the pack; never unless it is whole
    uint64_t damaged_parity_bytes = 0;  // all of the file, if it is of no use
    bool was_met = false;               // by a read; only `heal` tells
  };

  // The first reads only the parity. The last also rewrites a pack that comes out whole, durably,
  // and gives it the parity that it should have. It throws ENOSPC if there is no room for that.
  // If a damaged inode keeps a file from being replaced, the pack does not count as whole.
  Condition examine_parity(const Pack& pack);
  Condition examine(const Pack& pack);
  Condition heal(const Pack& pack);

  // Going by its file's size. A pack that is not here needs none.
  bool has_wanted_parity(const Pack& pack) const;
  uint64_t parity_disk_bytes(const Pack& pack) const;

  // For a pack of which only damage is left. It lasts until `heal` finds the pack whole.
  void give_up_on(const Pack& pack);
  bool is_given_up(const Pack& pack);

  // The packs that reads have found damaged since they were last given to `heal`.
  std::set<PackId> met_damage();

  // What has been rebuilt since the last `take_rebuilt`.
  struct Rebuilt {
    uint64_t bytes = 0;
    int64_t at_s = 0;
  };
  Rebuilt rebuilt();
  Rebuilt take_rebuilt();

  // The names that have parity and no pack. An earlier release leaves such files.
  std::set<Digest> list_lone_parity() const;

 private:
  using Clock = std::chrono::steady_clock;

  // What a damaged pack lacks, so that it is not read whole for each of its records.
  struct Patch {
    Digest name;
    SectorSums sums;
    std::map<size_t, Bytes> sectors;
    std::set<size_t> lost;
    Clock::time_point made_at = Clock::now();
  };

  struct Examined {
    Condition condition;
    Bytes pack;
    std::optional<Parity> parity;
    Parity::Mending mending;
  };

  std::optional<ParityShape> wanted_shape(uint64_t pack_bytes, uint64_t contents_bytes) const;
  Examined read_parity(const Digest& name);
  Examined read_and_mend(const Digest& name);
  const Patch* make_patch(const Pack& pack) REQUIRES(mutex_);
  void note_rebuilt(const Digest& name, const Examined& examined);
  bool forget_damage(const Digest& name, bool is_gone);
  void write_parity(const Digest& name, const Path& pack_file);
  void write_beside(const Path& path, ByteView bytes);

  Disk& free_room_;
  const Log log_;
  std::atomic<int> percent_;  // negative for none

  // Held across their I/O, so that no pack is rewritten after it has been removed.
  Mutex mutex_{Rank::kParity};
  std::list<Patch> newest_patches_ GUARDED_BY(mutex_);

  Mutex rebuilt_mutex_{Rank::kLeaf};
  Rebuilt rebuilt_ GUARDED_BY(rebuilt_mutex_);
  std::map<Digest, uint64_t> counted_bytes_ GUARDED_BY(rebuilt_mutex_);  // of packs still damaged
  std::map<Digest, PackId> met_ GUARDED_BY(rebuilt_mutex_);
  std::set<Digest> given_up_ GUARDED_BY(rebuilt_mutex_);
};

}  // namespace dedupfs::store
