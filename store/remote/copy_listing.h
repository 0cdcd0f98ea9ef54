#pragma once

#include <map>

#include "store/remote/state.h"
#include "store/remote/vault.h"

namespace dedupfs::store {

// The parts of catalog copies that the bucket has, at one moment.
class CopyListing {
 public:
  explicit CopyListing(Vault& vault);

  // What keeps it from being read, as far as a listing tells.
  std::optional<std::string> problem_with(const CopyFile& file, uint64_t part) const;
  std::optional<std::string> problem_with(const CopyFile& file) const;

  // Oldest first.
  std::vector<std::string> parts_of(const std::function<bool(const Stamp&)>& is_wanted) const;

 private:
  const Vault& vault_;
  std::map<std::string, Listed> parts_;
};

}  // namespace dedupfs::store
