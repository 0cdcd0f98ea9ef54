#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace dedupfs::tools {

// Reads a whole number of bytes with an optional binary unit: 65536, 64k, 64K or 64KiB, and
// likewise M, G and T. Throws std::invalid_argument for anything else, or on overflow.
uint64_t parse_size(std::string_view text);

// Takes decimal digits alone. Throws std::invalid_argument, with the option's name in it.
uint32_t parse_count(std::string_view name, std::string_view text, uint32_t lowest,
                     uint32_t highest = UINT32_MAX);

// Reads a percentage above 0 and up to 100, such as 5% or 0.5%, as a share of 1. Throws likewise.
double parse_share(std::string_view name, std::string_view text);

// "512 B", "64.0 KiB", "1.5 GiB".
std::string format_size(uint64_t bytes);

}  // namespace dedupfs::tools
