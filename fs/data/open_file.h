#pragma once

#include "fs/core.h"
#include "fs/data/read_ahead.h"
#include "store/base/immovable.h"

namespace dedupfs::fs {

// A handle on a regular file. Any thread may call.
class OpenFile : Immovable {
 public:
  // The caller holds a reference to the node for as long as the handle lives.
  OpenFile(Content& content, Node node, store::Access access);
  ~OpenFile();

  // Comes back short only at the end of the file.
  enum class Atime { kUpdate, kLeave };
  ReadResult read(uint64_t offset, uint64_t length, Atime atime = Atime::kUpdate);

  // Takes all the bytes or none. They are durable after `sync`, or the next timed commit.
  void write(uint64_t offset, ByteView bytes);

  void sync();

 private:
  std::optional<ReadResult> read_within(store::Reach reach, uint64_t offset, uint64_t length,
                                        Attributes& attributes);

  Content& content_;
  const Node node_;
  const store::Access access_;
  const std::shared_ptr<ActiveFile> file_;  // null in a snapshot
  ReadAhead read_ahead_;
};

// Throws EFBIG if the range ends past the largest size of a file.
void require_valid_range(uint64_t offset, uint64_t length);

}  // namespace dedupfs::fs
