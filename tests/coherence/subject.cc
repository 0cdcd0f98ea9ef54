#include "tests/coherence/subject.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

namespace dedupfs::coherence {
namespace {

// A crash may take a new file away, which is the same as leaving it empty.
std::vector<uint8_t> content_of(const Path& path) {
  if (!std::filesystem::exists(path)) {
    return {};
  }
  const Descriptor file(path, O_RDONLY);
  std::vector<uint8_t> content(std::filesystem::file_size(path) + 1);
  content.resize(checked(read(file.get(), content.data(), content.size()), "read"));
  return content;
}

}  // namespace

void Subject::verify(Kept kept) const {
  try {
    check_content(content_of(path_), kept);
  } catch (const std::exception& error) {
    throw std::runtime_error(fmt::format("{}, at rest: {}", path_.native(), error.what()));
  }
}

}  // namespace dedupfs::coherence
