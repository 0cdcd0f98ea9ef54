#pragma once

#include <string>

#include "store/disk/file.h"

namespace dedupfs::store {

// A small file that a person saved, or a pipe. Whatever editor wrote it, the text comes back with
// plain newlines and no byte-order mark, and UTF-16 as UTF-8. Throws EFBIG past `max_bytes`.
std::string read_text_file(const Path& path, size_t max_bytes);

// The same for text that is at hand. `origin` is for messages.
std::string plain_text(std::string text, std::string_view origin);

}  // namespace dedupfs::store
