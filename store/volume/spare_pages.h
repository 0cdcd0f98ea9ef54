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
// while the file changes. The last fold's mark follows it, or if that file cannot be written, is
// the name of an empty one: a sign.
class SparePages : public PageSource {
 public:
  // `disk` is to spend no reserve. Without `keeps_file`, nothing is written.
  SparePages(
      Disk& disk, Layout layout, bool keeps_file = false, Log log = [](std::string_view) {});

  // Call it while the file is kept from changing. It starts the sum, or puts it right.
  void set_sum(uint64_t sum);

  // Durably removes the sum and the mark, before the catalog is replaced.
  void erase();

  bool has_sum() override;
  void note_change(uint64_t checksum) override;
  void begin_fold(const FoldMark& mark) override;
  void finish_fold() override;
  std::optional<FoldMark> last_fold() override;
  Bytes first_page() override;
  std::map<uint64_t, Bytes> find(const std::set<uint64_t>& damaged,
                                 uint64_t sum_of_others) override;

 private:
  bool has_file() const;
  void save() REQUIRES(mutex_);
  void remove_durably(const std::set<Path>& files) REQUIRES(mutex_);
  Path make_sign() REQUIRES(mutex_);

  Disk& disk_;
  const Layout layout_;
  const bool keeps_file_;
  const Log log_;

  Mutex mutex_{Rank::kLeaf};
  std::optional<uint64_t> sum_ GUARDED_BY(mutex_);
  std::optional<FoldMark> last_fold_ GUARDED_BY(mutex_);
  std::set<Path> signs_ GUARDED_BY(mutex_);
  bool has_durable_name_ GUARDED_BY(mutex_) = false;
};

}  // namespace dedupfs::store
