#pragma once

#include <chrono>

#include "store/disk/file.h"

namespace dedupfs::store {

// What a command of the user's prints, when sh runs it in `directory` with no input. Throws if it
// fails, takes too long or prints too much. The message starts with `name`, and quotes nothing.
std::string output_of(std::string_view name, const std::string& command, const Path& directory,
                      std::chrono::seconds time_limit, size_t max_bytes);

}  // namespace dedupfs::store
