#include "tools/archive/owners.h"

#include <grp.h>
#include <pwd.h>

namespace dedupfs::tools {
namespace {

// Only one thread of a command looks these up.

std::optional<uint32_t> look_up(Owners::Kind kind, const char* name) {
  if (kind == Owners::Kind::kUser) {
    const passwd* user = ::getpwnam(name);
    return user != nullptr ? std::optional(user->pw_uid) : std::nullopt;
  }
  const group* found = ::getgrnam(name);
  return found != nullptr ? std::optional(found->gr_gid) : std::nullopt;
}

std::string look_up(Owners::Kind kind, uint32_t id) {
  if (kind == Owners::Kind::kUser) {
    const passwd* user = ::getpwuid(id);
    return user != nullptr ? user->pw_name : "";
  }
  const group* found = ::getgrgid(id);
  return found != nullptr ? found->gr_name : "";
}

}  // namespace

std::optional<uint32_t> Owners::id_of(Kind kind, const char* name, int64_t number) {
  const auto given = number >= 0 && number < UINT32_MAX
                         ? std::optional(static_cast<uint32_t>(number))
                         : std::nullopt;
  if (name == nullptr || *name == '\0' || (is_numeric_ && given)) {
    return given;
  }
  const auto [known, is_new] = ids_.try_emplace({kind, name});
  if (is_new) {
    known->second = look_up(kind, name);
  }
  return known->second ? known->second : given;
}

const char* Owners::name_of(Kind kind, uint32_t id) {
  const auto [known, is_new] = names_.try_emplace({kind, id});
  if (is_new && !is_numeric_) {
    known->second = look_up(kind, id);
  }
  return known->second.empty() ? nullptr : known->second.c_str();
}

}  // namespace dedupfs::tools
