#include "tools/common/printable.h"

#include <fmt/core.h>

#include <array>
#include <bit>
#include <cstdint>

namespace dedupfs::tools {
namespace {

bool is_harmless(uint32_t code) {
  const bool control = code < 0x20 || (code >= 0x7f && code < 0xa0);
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  const bool layout = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
  return !control && !surrogate && !layout && code <= 0x10ffff;
}

// The length of the first character, or 0 if it is invalid or must be escaped.
size_t harmless_length(std::string_view bytes) {
  const auto lead = static_cast<uint8_t>(bytes[0]);
  const auto length = static_cast<size_t>(std::countl_one(lead));
  if (length == 0) {
    return is_harmless(lead) ? 1 : 0;
  }
  if (length == 1 || length > 4 || length > bytes.size()) {
    return 0;
  }
  uint32_t code = lead & (0x7fU >> length);
  for (const char next : bytes.substr(1, length - 1)) {
    if ((next & 0xc0) != 0x80) {
      return 0;
    }
    code = code << 6 | (next & 0x3f);
  }
  constexpr std::array<uint32_t, 5> kLowestCode = {0, 0, 0x80, 0x800, 0x10000};
  return code >= kLowestCode[length] && is_harmless(code) ? length : 0;
}

}  // namespace

std::string printable(std::string_view bytes) {
  std::string text;
  while (!bytes.empty()) {
    const size_t length = harmless_length(bytes);
    if (length == 0) {
      text += fmt::format("\\x{:02x}", static_cast<uint8_t>(bytes[0]));
    } else {
      text += bytes[0] == '\\' ? "\\\\" : bytes.substr(0, length);
    }
    bytes.remove_prefix(length == 0 ? 1 : length);
  }
  return text;
}

}  // namespace dedupfs::tools
