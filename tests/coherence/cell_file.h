#pragma once

#include <atomic>

#include "tests/coherence/claims.h"
#include "tests/coherence/subject.h"

namespace dedupfs::coherence {

// A file that is overwritten in place. Each change gives the cells that it covers a new version,
// whose bytes are either a pattern of their own or a hole.
//
// A read must show a version from the last that was completed before it began to the last that was
// started before it ended. Linux lets a read tear anywhere, so that is asked of each byte alone.
class CellFile : public Subject {
 public:
  static constexpr uint64_t kCellBytes = 512;

  // The size must be a multiple of the page size.
  CellFile(Path path, uint64_t key, uint64_t size);

  void create() override;
  Way adapt(Way way, Random& /*random*/) const override { return way; }
  void write(Handle& handle, Random& random) override;

  // Punches a hole, or truncates the file and gives it its size back.
  void cut(Handle& handle, Random& random) override;
  void check_read(Handle& handle, Random& random) const override;
  void check_size(const Handle& handle, bool asks_filesystem) const override;

 private:
  // Version 0 is the hole that the file starts as.
  struct Cell {
    std::atomic<uint32_t> started = 0;
    std::atomic<uint32_t> completed = 0;
    std::atomic<uint32_t> synced = 0;
    std::atomic<uint32_t> last_hole = 0;
  };

  struct Range {
    uint64_t offset;
    uint64_t length;
  };

  void check_content(ByteView content, Kept kept) const override;
  void check_cell(uint64_t offset, ByteView seen, uint32_t oldest) const;
  std::string identify(uint64_t offset, ByteView seen) const;

  Range choose_range(const Handle& handle, Random& random) const;
  std::span<Cell> cells_in(const Range& range);
  void fill(uint64_t offset, uint32_t version, Bytes into) const;

  const uint64_t size_;
  std::vector<Cell> cells_;
  mutable Claims claims_;
  std::atomic<uint64_t> truncations_started_ = 0;
  std::atomic<uint64_t> truncations_completed_ = 0;

  // A place in the latest change, for others to aim at.
  std::atomic<uint64_t> hot_offset_ = 0;
};

}  // namespace dedupfs::coherence
