#pragma once

#include <string>
#include <string_view>

namespace dedupfs::tools {

// Turns any bytes into one line of valid UTF-8 that cannot drive a terminal. A backslash is
// doubled; control characters, direction overrides and invalid bytes become \xNN.
std::string printable(std::string_view bytes);

}  // namespace dedupfs::tools
