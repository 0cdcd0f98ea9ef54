#include "tests/support/files.h"

#include <fcntl.h>

#include "store/base/error.h"

namespace dedupfs::test {

namespace files = std::filesystem;
using store::Disk;
using store::File;

TempDirectory::TempDirectory() {
  std::string pattern = files::temp_directory_path() / "dedupfs-test-XXXXXX";
  if (::mkdtemp(pattern.data()) == nullptr) {
    throw_errno("create", pattern);
  }
  path_ = files::canonical(pattern);
}

TempDirectory::~TempDirectory() {
  std::error_code ignored;
  files::remove_all(path_, ignored);
}

Bytes load(const Path& path) {
  return File(Disk::system(), path, O_RDONLY).read(0, file_size(path));
}

void save(const Path& path, ByteView bytes) {
  File(Disk::system(), path, O_WRONLY | O_CREAT | O_TRUNC).write(0, bytes);
}

void flip_bit(const Path& path, uint64_t offset, int bit) {
  File file(Disk::system(), path, O_RDWR);
  Bytes byte = file.read(offset, 1);
  byte.at(0) ^= static_cast<uint8_t>(1 << bit);
  file.write(offset, byte);
}

std::map<Path, Bytes> load_tree(const Path& directory) {
  std::map<Path, Bytes> tree;
  for (const auto& entry : files::recursive_directory_iterator(directory)) {
    if (entry.is_regular_file()) {
      tree[entry.path()] = load(entry.path());
    }
  }
  return tree;
}

void copy_tree(const Path& from, const Path& to) {
  files::remove_all(to);
  files::copy(from, to, files::copy_options::recursive);
}

}  // namespace dedupfs::test
