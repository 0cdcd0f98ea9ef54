#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "chunker/params.h"

// Seeded inputs, and the few ways of using the chunker that its tests share.
namespace dedupfs::chunker {

using Data = std::vector<uint8_t>;
using Lengths = std::vector<size_t>;

Data random_data(size_t size, uint64_t seed = 1);

// Lines of words, a few of them common and most rare, as in prose or source code.
Data text_data(size_t size, uint64_t seed = 1);

// Random bytes, text, runs of one byte and a short repeating pattern, by turns.
Data mixed_data(size_t size, uint64_t seed = 1);

// The lengths of a whole stream's chunks, by find_cut.
Lengths cut(const Params& params, std::span<const uint8_t> data);

// Every sum, under every rule, at the given sizes.
std::vector<Settings> whole_family(Settings sizes);

std::string describe(const Settings& settings);

// Runs `check` once for each instruction set that was compiled and that this CPU has.
void on_every_target(const std::function<void()>& check);

}  // namespace dedupfs::chunker
