#pragma once

#include "store/volume/copy_chain.h"

// The files of catalog copies in a folder, and the chains that they form.
namespace dedupfs::store {

struct SpareCopy {
  // Those with an id below this were made without the feature `catalog_chains`.
  static constexpr uint64_t kFirstChainId = 2;

  bool operator==(const SpareCopy&) const = default;

  std::string file_name() const;

  int64_t commit = 0;  // the number of the last commit that it holds
  int64_t taken_s = 0;
  uint64_t id = 0;
  uint64_t parent_id = 0;  // of the file before it in its chain; 0 for a full copy
  Path path;
};

// A full copy and the links on it, in that order. It holds the state of its last file.
using Chain = std::vector<SpareCopy>;

// Newest first.
std::vector<SpareCopy> list_copies(const Path& folder);

// One for each of these files that has all those before it, in the same order.
std::vector<Chain> chains_of(const std::vector<SpareCopy>& copies);

bool is_in(const Chain& chain, const SpareCopy& copy);

// Throws ENOENT if a file is missing.
ChainReader open_chain(Disk& disk, const Chain& chain, Progress& progress);

// Reads these files, and the state that the newest chain of them holds. Those that have gone
// meanwhile are passed over.
std::vector<SpareCopy> find_damaged_copies(Disk& disk, const std::vector<SpareCopy>& copies,
                                           Progress& progress);

// What `expand_chain` writes between two reports of its progress.
constexpr size_t kExpandedAtOnce = 64 * kPageBytes;

// Durably writes the catalog that a chain holds to `target`. Throws Damage if it is not whole.
void expand_chain(Disk& disk, const Chain& chain, const Path& target, Progress& progress);

}  // namespace dedupfs::store
