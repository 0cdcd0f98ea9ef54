#include "store/base/error.h"

#include <fmt/core.h>

#include <system_error>

namespace dedupfs {

Error::Error(int code) : Error(code, std::generic_category().message(code)) {}

Error Error::from(const std::exception& error) {
  const auto* known = dynamic_cast<const Error*>(&error);
  return {known != nullptr ? known->code() : EIO, error.what()};
}

void throw_errno(std::string_view action, std::string_view subject) {
  const int code = errno;
  throw FailedCall(code, fmt::format("cannot {} {}: {}", action, subject, Error(code).what()));
}

}  // namespace dedupfs
