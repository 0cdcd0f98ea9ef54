#include "tools/common/sizes.h"

#include <fmt/format.h>

#include <array>
#include <cctype>
#include <charconv>
#include <optional>
#include <stdexcept>

namespace dedupfs::tools {
namespace {

constexpr std::array<std::string_view, 7> kUnits = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};

// KB and its kin are refused: some mean 1000 by them, and some 1024.
std::optional<size_t> shift_of(std::string unit) {
  if (unit.empty()) {
    return 0;
  }
  unit[0] = static_cast<char>(std::toupper(static_cast<unsigned char>(unit[0])));
  for (size_t power = 0; power < kUnits.size(); ++power) {
    if (unit == kUnits[power] || unit == kUnits[power].substr(0, 1)) {
      return 10 * power;
    }
  }
  return std::nullopt;
}

}  // namespace

uint64_t parse_size(std::string_view text) {
  const char* end = text.data() + text.size();
  uint64_t number = 0;
  const auto [unit, error] = std::from_chars(text.data(), end, number);
  const auto shift = shift_of(std::string(unit, end));
  if (error == std::errc::invalid_argument || !shift) {
    throw std::invalid_argument(
        fmt::format("'{}' is not a size; write one like 65536, 64k, 64KiB or 2G", text));
  }
  if (error != std::errc() || number > UINT64_MAX >> *shift) {
    throw std::invalid_argument(fmt::format("the size '{}' is too large", text));
  }
  return number << *shift;
}

uint32_t parse_count(std::string_view name, std::string_view text, uint32_t lowest,
                     uint32_t highest) {
  const char* end = text.data() + text.size();
  uint32_t count = 0;
  const auto parsed = std::from_chars(text.data(), end, count);
  if (parsed.ec != std::errc() || parsed.ptr != end || count < lowest || count > highest) {
    throw std::invalid_argument(
        fmt::format("{} must be a number from {} to {}, not '{}'", name, lowest, highest, text));
  }
  return count;
}

double parse_share(std::string_view name, std::string_view text) {
  double percent = 0;
  const char* end = text.data() + text.size();
  const char* rest = std::from_chars(text.data(), end, percent, std::chars_format::fixed).ptr;
  if (std::string_view(rest, end) == "%" && percent > 0 && percent <= 100) {
    return percent / 100;
  }
  throw std::invalid_argument(
      fmt::format("{} must be a percentage above 0 and up to 100, as in 5%, not '{}'", name, text));
}

std::string format_size(uint64_t bytes) {
  if (bytes < 1024) {
    return fmt::format("{} B", bytes);
  }
  auto amount = static_cast<double>(bytes);
  size_t power = 0;
  // From 1023.95 on, rounding would print "1024.0".
  for (; amount >= 1023.95; ++power) {
    amount /= 1024;
  }
  return fmt::format("{:.1f} {}", amount, kUnits[power]);
}

}  // namespace dedupfs::tools
