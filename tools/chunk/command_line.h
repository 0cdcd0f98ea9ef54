#pragma once

#include <CLI/App.hpp>
#include <functional>

#include "store/base/error.h"

namespace dedupfs::tools {

// Adds split, compare and quality to `app`. The function returned owns what the parser writes into,
// so it must outlive parsing; afterwards it runs the verb that was given.
std::function<int()> add_verbs(CLI::App& app, const Log& log);

}  // namespace dedupfs::tools
