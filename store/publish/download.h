#pragma once

#include <set>

#include "store/remote/state.h"
#include "store/remote/vault.h"
#include "store/volume/copy_files.h"

namespace dedupfs::store {

// Brings copies of the catalog from the bucket into a folder. What they share comes only once.
class CopyDownload {
 public:
  CopyDownload(Vault& vault, Disk& disk, Path folder, Progress& progress)
      : vault_(vault), disk_(disk), folder_(std::move(folder)), progress_(progress) {}

  // Durably writes the catalog to `target`, and leaves just its chain in the folder. Throws Damage
  // if the copy is not whole.
  void expand(const BucketCopy& copy, const Path& target);

  // Whether it has a file with which `expand` has failed.
  bool is_known_damaged(const BucketCopy& copy) const;

 private:
  void fetch(const CopyFile& file, const Path& path);

  Vault& vault_;
  Disk& disk_;
  const Path folder_;
  Progress& progress_;
  std::set<Stamp> damaged_;
};

}  // namespace dedupfs::store
