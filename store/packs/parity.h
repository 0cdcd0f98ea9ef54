#pragma once

#include <functional>
#include <optional>
#include <set>

#include "store/base/digest.h"
#include "store/disk/file.h"

// The file that lets a pack be mended. docs/format.md has its layout. Nothing here does I/O.
namespace dedupfs::store {

// A pack is cut into rows of `stripes` sectors. Each stripe has a sector in each row of parity.
struct ParityShape {
  // A pack that is full gets enough to outlast a run of bad sectors, however small its records are.
  static ParityShape of(uint64_t pack_bytes, bool is_full, int percent);

  bool operator==(const ParityShape&) const = default;

  size_t pack_sectors() const { return (pack_bytes + kSectorBytes - 1) / kSectorBytes; }
  size_t parity_sectors() const { return stripes * parity_rows; }
  size_t row_bytes() const { return stripes * kSectorBytes; }
  size_t data_rows() const { return (pack_sectors() + stripes - 1) / stripes; }
  uint64_t file_bytes() const;

  uint64_t pack_bytes = 0;
  size_t stripes = 1;
  size_t parity_rows = 1;
};

// `read` fills its bytes from that offset of the pack. It is called in order.
Bytes encode_parity(const Digest& name, const ParityShape& shape,
                    const std::function<void(uint64_t offset, MutableByteView bytes)>& read);

// The checksums of a pack's sectors, and then of its parity's.
class SectorSums {
 public:
  void add(ByteView sector);
  void add_saved(uint32_t sum) { sums_.push_back(sum); }
  bool holds(size_t index, ByteView sector) const;
  const std::vector<uint32_t>& all() const { return sums_; }

 private:
  std::vector<uint32_t> sums_;
};

class Parity {
 public:
  // None if the file is too damaged to be of use, or is another pack's.
  static std::optional<Parity> decode(const Digest& name, ByteView file);

  const ParityShape& shape() const { return shape_; }
  const SectorSums& sums() const { return sums_; }

  // Of the file itself.
  uint64_t damaged_bytes() const { return damaged_bytes_; }

  bool fits(ByteView pack) const;

  // Which of the pack's sectors were bad.
  struct Mending {
    std::set<size_t> rebuilt;
    std::set<size_t> lost;
  };

  // Gives `pack` its right length, and as many of its right sectors as can be had.
  Mending mend(Bytes& pack);

 private:
  Parity() = default;

  ParityShape shape_;
  SectorSums sums_;
  Bytes rows_;
  uint64_t damaged_bytes_ = 0;
};

}  // namespace dedupfs::store
