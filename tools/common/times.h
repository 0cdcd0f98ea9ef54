#pragma once

#include <cstdint>
#include <string>

namespace dedupfs::tools {

// Seconds since 1970, as "2024-05-06T12:30:00Z", and as "2024-05-06 14:30:00 +0200" in local time.
std::string format_utc(int64_t seconds);
std::string format_local(int64_t seconds);

// Reads either, also without the zone, the seconds or the time of day, or
// as @SECONDS. Throws std::invalid_argument, with the option's name in it.
int64_t parse_time(std::string_view name, const std::string& text);

}  // namespace dedupfs::tools
