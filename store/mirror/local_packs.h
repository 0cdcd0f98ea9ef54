#pragma once

#include "store/packs/parity_directory.h"

namespace dedupfs::store {

// Reads the sealed packs of a STORE that another process may have open. Any thread may call, but
// only one at a time while it proves them.
class LocalPacks {
 public:
  LocalPacks(Disk& disk, const Layout& layout, const Log& log)
      : disk_(disk), directory_({disk, disk, layout, Access::kReadOnly, log}, std::nullopt) {}

  // From now on, a record counts as damaged if this gives its offset.
  using FindForged = std::function<std::vector<uint64_t>(ByteView pack)>;
  void prove_by(FindForged find) { find_forged_ = std::move(find); }
  bool proves() const { return bool(find_forged_); }

  // Returns whether it is whole, if need be by its parity. Otherwise `bytes` has what is left.
  bool read(const Pack& pack, Bytes& bytes);

  bool has_same(const Digest& name, ByteView bytes);

  // If its table is lost, this lists the records that are intact.
  struct Contents {
    std::vector<ContentsEntry> entries;
    bool is_complete = true;
  };
  Contents contents(const Pack& pack);

  // Those that were not whole as they lay, since the last call.
  std::vector<Pack> take_damaged();

 private:
  Disk& disk_;
  FindForged find_forged_;
  ParityDirectory directory_;
  Mutex mutex_{Rank::kLeaf};
  std::map<PackId, Pack> damaged_ GUARDED_BY(mutex_);
};

}  // namespace dedupfs::store
