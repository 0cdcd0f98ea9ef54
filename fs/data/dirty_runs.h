#pragma once

#include <map>

#include "chunker/chunker.h"
#include "store/base/bytes.h"

namespace dedupfs::fs {

// Bytes of one file, cut into pieces that are each to become a chunk.
struct Parcel {
  struct Piece {
    size_t begin;
    size_t length;
  };

  uint64_t offset = 0;  // of `bytes` in the file
  Bytes bytes;
  std::vector<Piece> pieces;
  uint64_t last_cut = 0;       // the file offset of the last real cut
  uint64_t changed_bytes = 0;  // by which taking it lowered DirtyRuns::changed_bytes
};

// What becomes of a run's tail, the bytes after its last real cut, when its chunks are taken.
enum class Tail {
  kKeep,   // it stays in memory
  kSync,   // it stays, and its changed bytes are stored as a provisional piece
  kFinish  // it is stored as one chunk, in place of any provisional pieces, and the run ends
};

// The ranges of one file that have been written and not yet cut. Each run starts at a cut. Runs
// neither overlap nor touch. Not thread-safe.
class DirtyRuns {
 public:
  explicit DirtyRuns(const chunker::Chunker& chunker) : chunker_(chunker) {}

  bool empty() const { return runs_.empty(); }
  size_t count() const { return runs_.size(); }
  uint64_t data_bytes() const { return data_bytes_; }
  uint64_t buffer_bytes() const;
  uint64_t changed_bytes() const { return changed_bytes_; }
  std::vector<uint64_t> starts() const;

  // The start of the last run that overlaps or touches [begin, end].
  std::optional<uint64_t> touching(uint64_t begin, uint64_t end) const;

  // Returns the start of the run that the bytes joined, if that has grown enough to be taken.
  std::optional<uint64_t> write(uint64_t offset, ByteView bytes);

  // Starts a run from a tail that is already stored, so that cutting resumes at its start.
  void resume(uint64_t offset, Bytes stored);

  // Copies the runs into `bytes`, which stand for the file from `offset` on. Returns the ranges of
  // the file that are left for the store to fill.
  using Ranges = std::vector<std::pair<uint64_t, uint64_t>>;
  Ranges overlay(uint64_t offset, MutableByteView bytes) const;

  void clear();

  Parcel take(uint64_t start, Tail tail);

 private:
  struct Run {
    Bytes bytes;
    size_t changed_begin = 0;  // outside this range the bytes are stored
    size_t changed_end = 0;
    bool is_one_chunk = false;  // stored as kFinish would store it

    bool has_changes() const { return changed_begin < changed_end; }
    size_t changed_length() const { return changed_end - changed_begin; }
    void mark_changed(size_t begin, size_t end);
  };

  Run extract(uint64_t start);
  void insert(uint64_t start, Run run);

  const chunker::Chunker& chunker_;
  std::map<uint64_t, Run> runs_;
  uint64_t data_bytes_ = 0;
  uint64_t capacity_bytes_ = 0;
  uint64_t changed_bytes_ = 0;
};

}  // namespace dedupfs::fs
