#pragma once

#include <map>
#include <vector>

#include "fs/node.h"

namespace dedupfs::fs {

// One name in a tree that is on its way into a volume or out of one.
struct Member {
  struct Range {
    uint64_t offset = 0;
    uint64_t length = 0;
  };

  std::string path;  // from the top, which is "."

  // If this is a further name of a file, the path of an earlier one. Nothing below counts then.
  std::string linked_path;

  Inode inode;  // only its mode, owner, size, device, atime, mtime and target count
  std::map<std::string, Bytes> xattrs;  // with the ACLs, in the kernel's form

  // All of a regular file that is not a hole, in order, from a source that knows this beforehand.
  std::vector<Range> data;
};

// Takes a tree, member by member.
class TreeSink {
 public:
  virtual ~TreeSink() = default;

  virtual void add(const Member& member) = 0;

  // Bytes of the regular file that was added last, in order. What is left out is a hole.
  virtual void write(uint64_t offset, ByteView bytes) = 0;

  // For a source that has to wait. Throws if there is no use in going on.
  virtual void require_listening() {}
};

// Where a file of that size has data, by a function that does as lseek(2) does, but that gives the
// size where there is no more.
template <typename Seek>
std::vector<Member::Range> find_data(uint64_t size_bytes, Seek seek) {
  std::vector<Member::Range> data;
  for (uint64_t begin = seek(0, SEEK_DATA); begin < size_bytes;) {
    const uint64_t end = std::clamp<uint64_t>(seek(begin, SEEK_HOLE), begin + 1, size_bytes);
    data.push_back({begin, end - begin});
    begin = std::max<uint64_t>(end, seek(end, SEEK_DATA));
  }
  return data;
}

}  // namespace dedupfs::fs
