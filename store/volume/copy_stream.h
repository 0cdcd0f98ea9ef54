#pragma once

#include <memory>

#include "store/base/progress.h"
#include "store/disk/file.h"

struct ZSTD_CCtx_s;
struct ZSTD_DCtx_s;

// Each file of a catalog copy is one zstd frame with a checksum, which may be far larger than
// memory.
namespace dedupfs::store {

using TakeBytes = std::function<void(ByteView)>;

class Compressor {
 public:
  // An Expander needs 2 to the power of `window_log` bytes. With 0, zstd chooses.
  Compressor(int window_log, TakeBytes take);

  void write(ByteView bytes) { compress(bytes, false); }
  void finish() { compress({}, true); }

 private:
  void compress(ByteView bytes, bool is_last);

  const std::unique_ptr<ZSTD_CCtx_s, size_t (*)(ZSTD_CCtx_s*)> context_;
  const TakeBytes take_;
  Bytes block_;
};

// Whatever reads throws Damage if the frame is not whole.
class Expander {
 public:
  // The frame comes in blocks, up to an empty one.
  using ReadBlock = std::function<Bytes(uint64_t index)>;
  Expander(std::string name, ReadBlock read_block);

  // Throws ENOENT if it is missing. It can be read even after it has been removed.
  Expander(Disk& disk, const Path& path);

  // Reads fewer bytes than asked for only at the end.
  size_t read(MutableByteView bytes);
  void read_exactly(MutableByteView bytes);
  void skip_to_end(Progress& progress);

  uint64_t expanded_bytes() const { return expanded_bytes_; }
  [[noreturn]] void throw_damaged() const;

 private:
  std::string name_;
  ReadBlock read_block_;
  std::unique_ptr<ZSTD_DCtx_s, size_t (*)(ZSTD_DCtx_s*)> context_;
  Bytes block_;
  uint64_t blocks_read_ = 0;
  uint64_t expanded_bytes_ = 0;
  size_t used_bytes_ = 0;  // of the block
  bool is_input_over_ = false;
  bool is_frame_over_ = false;
};

}  // namespace dedupfs::store
