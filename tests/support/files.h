#pragma once

#include <map>

#include "store/disk/file.h"

// Ordinary files, as tests make, damage and compare them.
namespace dedupfs::test {

using store::Path;

class TempDirectory {
 public:
  TempDirectory();
  TempDirectory(const TempDirectory&) = delete;
  TempDirectory& operator=(const TempDirectory&) = delete;
  ~TempDirectory();

  const Path& path() const { return path_; }

 private:
  Path path_;
};

Bytes load(const Path& path);
void save(const Path& path, ByteView bytes);
void flip_bit(const Path& path, uint64_t offset, int bit = 0);

// Every regular file below `directory`, with its content.
std::map<Path, Bytes> load_tree(const Path& directory);

// Replaces `to`.
void copy_tree(const Path& from, const Path& to);

}  // namespace dedupfs::test
