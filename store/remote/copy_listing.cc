#include "store/remote/copy_listing.h"

namespace dedupfs::store {

CopyListing::CopyListing(Vault& vault) : vault_(vault) {
  vault.bucket().list(kCopiesPrefix, "", [&](const Listed& part) { parts_[part.name] = part; });
}

std::optional<std::string> CopyListing::problem_with(const CopyFile& file, uint64_t part) const {
  const std::string name = copy_object(file.stamp, part);
  const auto found = parts_.find(name);
  if (found == parts_.end()) {
    return describe_bad_object(name, "is missing");
  }
  if (found->second.size_bytes != vault_.stored_size(file.part_bytes(part))) {
    return describe_bad_object(name, "has the wrong size");
  }
  if (found->second.may_be_archived) {
    return describe_bad_object(name, "has been archived");
  }
  return std::nullopt;
}

std::optional<std::string> CopyListing::problem_with(const CopyFile& file) const {
  std::optional<std::string> problem;
  for (uint64_t part = 0; part < file.parts() && !problem; ++part) {
    problem = problem_with(file, part);
  }
  return problem;
}

std::vector<std::string> CopyListing::parts_of(
    const std::function<bool(const Stamp&)>& is_wanted) const {
  std::vector<std::string> names;
  for (const auto& [name, part] : parts_) {
    if (const std::optional<Stamp> stamp = parse_copy_object(name); stamp && is_wanted(*stamp)) {
      names.push_back(name);
    }
  }
  return names;
}

}  // namespace dedupfs::store
