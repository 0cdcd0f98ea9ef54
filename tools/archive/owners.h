#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

namespace dedupfs::tools {

// An archive has both the names and the numbers of users and groups. As with tar, a name counts if
// this machine knows it, unless only numbers are asked for.
class Owners {
 public:
  enum class Kind { kUser, kGroup };

  explicit Owners(bool is_numeric) : is_numeric_(is_numeric) {}

  bool is_numeric() const { return is_numeric_; }

  // The name may be null, and the number -1. None if neither gives a valid one.
  std::optional<uint32_t> id_of(Kind kind, const char* name, int64_t number);

  // Null if it has none.
  const char* name_of(Kind kind, uint32_t id);

 private:
  const bool is_numeric_;
  std::map<std::pair<Kind, std::string>, std::optional<uint32_t>> ids_;
  std::map<std::pair<Kind, uint32_t>, std::string> names_;
};

}  // namespace dedupfs::tools
