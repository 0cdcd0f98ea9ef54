#include "store/base/error.h"

#include <fmt/core.h>

#include <system_error>

namespace dedupfs {

Error::Error(int code) : Error(code, std::generic_category().message(code)) {}

void throw_errno(std::string_view action, std::string_view subject) {
  const int code = errno;
  throw Error(code, fmt::format("cannot {} {}: {}", action, subject, Error(code).what()));
}

}  // namespace dedupfs
