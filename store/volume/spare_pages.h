#pragma once

#include <set>

#include "store/disk/layout.h"
#include "store/sqlite/page_files.h"

namespace dedupfs::store {

// Takes damaged pages of the catalog from its spare copies.
//
// A page may have changed since a copy. So backup/catalog.sum has all of the present pages'
// checksums folded into one number, and the copy's pages are taken only if they bring the file to
// that number. One that was out of date could bring back an earlier state, so it is durably zero
// while the file changes.
class SparePages : public PageSource {
 public:
  // `disk` is to spend no reserve.
  SparePages(Disk& disk, Layout layout, Access access, Log log);

  // Call it while the file is kept from changing. It starts the sum, or puts it right.
  void set_sum(uint64_t sum);

  // If so, no fold was under way. Throws Damage if a page cannot be had.
  bool has_sum_of(DatabaseFile& file);

  bool has_sum() override;
  void note_change(uint64_t checksum) override;
  void withdraw_sum() override;
  void save_sum() override;
  std::map<uint64_t, Bytes> find(const std::set<uint64_t>& damaged,
                                 uint64_t sum_of_others) override;

 private:
  File write(uint64_t sum, int flags) REQUIRES(mutex_);

  Disk& disk_;
  const Layout layout_;
  const Access access_;
  const Log log_;

  Mutex mutex_{Rank::kLeaf};
  std::optional<uint64_t> sum_ GUARDED_BY(mutex_);
  bool is_withdrawn_ GUARDED_BY(mutex_) = false;
};

}  // namespace dedupfs::store
