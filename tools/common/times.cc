#include "tools/common/times.h"

#include <fmt/core.h>

#include <charconv>
#include <ctime>
#include <optional>
#include <stdexcept>

namespace dedupfs::tools {
namespace {

std::string format_time(time_t seconds, tm* (*split)(const time_t*, tm*), const char* pattern) {
  tm parts{};
  std::string text(64, '\0');
  text.resize(split(&seconds, &parts) == nullptr
                  ? 0
                  : std::strftime(text.data(), text.size(), pattern, &parts));
  return text;
}

std::optional<int64_t> parse_as(const std::string& text, const std::string& pattern) {
  constexpr int kYearOfEpoch = 70;
  tm parts{};
  const char* end = ::strptime(text.c_str(), pattern.c_str(), &parts);
  if (end != text.c_str() + text.size() || parts.tm_year < kYearOfEpoch) {
    return std::nullopt;
  }
  const tm given = parts;
  parts.tm_isdst = -1;
  const int64_t seconds =
      pattern.ends_with("%z") ? ::timegm(&parts) - given.tm_gmtoff : std::mktime(&parts);
  // February 30 would pass for a day in March.
  return parts.tm_mon == given.tm_mon ? std::optional(seconds) : std::nullopt;
}

}  // namespace

std::string format_utc(int64_t seconds) { return format_time(seconds, ::gmtime_r, "%FT%TZ"); }

std::string format_local(int64_t seconds) {
  return format_time(seconds, ::localtime_r, "%F %T %z");
}

int64_t parse_time(std::string_view name, const std::string& text) {
  if (int64_t seconds = 0; text.size() > 1 && text.starts_with('@')) {
    const char* end = text.data() + text.size();
    if (const auto read = std::from_chars(text.data() + 1, end, seconds);
        read.ptr == end && read.ec == std::errc()) {
      return seconds;
    }
  }
  for (const char* pattern : {"%FT%T", "%F %T", "%FT%R", "%F %R", "%FT%H%M%S", "%F"}) {
    for (const char* zone : {"", " %z"}) {
      if (const std::optional<int64_t> seconds = parse_as(text, std::string(pattern) + zone)) {
        return *seconds;
      }
    }
  }
  throw std::invalid_argument(fmt::format(
      "{} takes a time such as '2024-05-06 14:30', 2024-05-06T12:30:00Z or @1714998600", name));
}

}  // namespace dedupfs::tools
