#pragma once

#include <functional>
#include <string>
#include <vector>

#include "store/base/bytes.h"

namespace dedupfs::tools {

// Small enough to stay in cache while several chunkers go over it.
constexpr size_t kPieceBytes = 4 * kMiB;

// Reads files, pipes and devices through one buffer. Failures throw an Error that names the file.
class Reader {
 public:
  // Passes on a file's bytes, up to `limit_bytes`, in pieces that are valid during the call only.
  // "-" is standard input.
  void read(const std::string& path, const std::function<void(ByteView)>& take,
            uint64_t limit_bytes = UINT64_MAX);

 private:
  Bytes buffer_ = Bytes(kPieceBytes);
};

// The paths, with each directory replaced by the regular files under it. Symbolic links inside a
// directory are not followed.
std::vector<std::string> files_in(const std::vector<std::string>& paths);

}  // namespace dedupfs::tools
