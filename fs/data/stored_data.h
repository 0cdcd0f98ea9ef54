#pragma once

#include "fs/data/pipeline.h"
#include "fs/node.h"

namespace dedupfs::fs {

// A range of a file, as views into the cached chunks that it keeps alive.
class ReadResult {
 public:
  ReadResult() = default;
  explicit ReadResult(Bytes bytes);

  void add(store::SharedBytes owner, ByteView piece);
  void add_zeros(uint64_t length);

  const std::vector<ByteView>& pieces() const { return pieces_; }
  uint64_t size() const;
  Bytes joined() const;

 private:
  std::vector<ByteView> pieces_;
  std::vector<store::SharedBytes> owners_;
};

// What the catalog has for [begin, end) of a file, with zeros where there is no extent. The caller
// keeps the file from changing meanwhile. None if it is out of reach.
std::optional<ReadResult> read_stored(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end,
                                      store::Reach reach);

// Downloads what that range needs, as far as it is not local. It takes no file's lock, and must be
// called holding none: that file's writers would wait for the download.
void fetch_stored(Pipeline& pipeline, Node node, uint64_t begin, uint64_t end);

}  // namespace dedupfs::fs
