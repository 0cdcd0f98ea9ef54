#include "store/packs/parity.h"

#include <algorithm>

#include "store/base/little_endian.h"
#include "store/packs/erasure_code.h"
#include "store/packs/open_pack.h"

namespace dedupfs::store {
namespace {

constexpr std::string_view kSumsMagic = "ddfp";
constexpr size_t kSumsHeaderBytes = 32;
constexpr size_t kSumsBytes = kSectorBytes - kSumsHeaderBytes;
constexpr size_t kSumsInASector = kSumsBytes / sizeof(uint32_t);

// With the default of five rows, this takes a run of 128 KiB wherever it starts.
constexpr size_t kFewestStripesWhenFull = 7;

size_t divided_up(size_t count, size_t divisor) { return (count + divisor - 1) / divisor; }

size_t sectors_of_sums(const ParityShape& shape) {
  return divided_up(shape.pack_sectors() + shape.parity_sectors(), kSumsInASector);
}

// The sums have parity of their own. It needs one row less, since a pack that needs them has a bad
// sector itself.
size_t coded_sectors_of_sums(const ParityShape& shape) {
  return sectors_of_sums(shape) + shape.parity_rows - 1;
}

// They lie apart, so that no short run of bad sectors takes many. The parity's fill the gaps.
struct SectorPlaces {
  explicit SectorPlaces(const ParityShape& shape) {
    const size_t count = coded_sectors_of_sums(shape);
    const size_t all = count + shape.parity_sectors();
    for (size_t sector = 0; sector < all; ++sector) {
      (sector == of_sums.size() * all / count ? of_sums : of_parity)
          .push_back(sector * kSectorBytes);
    }
  }

  std::vector<size_t> of_sums;
  std::vector<size_t> of_parity;
};

uint32_t sum_of(ByteView sector) {
  if (sector.size() == kSectorBytes) {
    return static_cast<uint32_t>(checksum(sector));
  }
  Bytes padded(sector.begin(), sector.end());
  padded.resize(kSectorBytes);
  return static_cast<uint32_t>(checksum(padded));
}

Bytes encode_sector_of_sums(const Digest& name, const ParityShape& shape, size_t index,
                            ByteView sums) {
  Bytes sector;
  sector.reserve(kSectorBytes);
  append_le(sector, uint64_t{0});
  append(sector, as_bytes(kSumsMagic));
  for (const uint64_t field : {shape.pack_bytes, shape.stripes, shape.parity_rows, index}) {
    append_le(sector, static_cast<uint32_t>(field));
  }
  sector.resize(kSumsHeaderBytes);
  append(sector, sums);
  store_le(checksum(ByteView(sector).subspan(sizeof(uint64_t)), load_le<uint64_t>(name)), sector);
  return sector;
}

bool is_sector_of_sums(const Digest& name, const ParityShape& shape, size_t index,
                       ByteView sector) {
  return sector.size() == kSectorBytes &&
         std::ranges::equal(
             sector, encode_sector_of_sums(name, shape, index, sector.subspan(kSumsHeaderBytes)));
}

ByteView sector_at(ByteView bytes, size_t offset) {
  offset = std::min(offset, bytes.size());
  return bytes.subspan(offset, std::min(kSectorBytes, bytes.size() - offset));
}

bool is_possible(const ParityShape& shape) {
  return shape.pack_bytes > 0 && shape.pack_bytes <= kMaxPackBytes && shape.stripes > 0 &&
         shape.parity_rows > 0 && shape.data_rows() + shape.parity_rows <= kMaxCodedBlocks &&
         shape.parity_sectors() * kSectorBytes <= kMaxPackBytes &&
         coded_sectors_of_sums(shape) <= kMaxCodedBlocks;
}

std::optional<ParityShape> find_shape(const Digest& name, ByteView file) {
  for (; file.size() >= kSectorBytes; file = file.subspan(kSectorBytes)) {
    const auto field = [&](size_t index) {
      return load_le<uint32_t>(file.subspan(12 + 4 * index));
    };
    const ParityShape shape{field(0), field(1), field(2)};
    if (is_possible(shape) && is_sector_of_sums(name, shape, field(3), file.first(kSectorBytes))) {
      return shape;
    }
  }
  return std::nullopt;
}

Blocks stripe_of(MutableByteView rows, const ParityShape& shape, size_t stripe) {
  Blocks sectors;
  for (const MutableByteView row : split_into_blocks(rows, shape.row_bytes())) {
    sectors.push_back(row.subspan(stripe * kSectorBytes, kSectorBytes));
  }
  return sectors;
}

std::pair<Blocks, Blocks> sums_and_their_parity(MutableByteView coded, const ParityShape& shape) {
  const size_t split = sectors_of_sums(shape) * kSumsBytes;
  return {split_into_blocks(coded.first(split), kSumsBytes),
          split_into_blocks(coded.subspan(split), kSumsBytes)};
}

}  // namespace

ParityShape ParityShape::of(uint64_t pack_bytes, bool is_full, int percent) {
  const size_t most_rows = (kMaxCodedBlocks - 1) * 100 / (100 + percent);
  ParityShape shape{pack_bytes};
  shape.stripes =
      std::max(divided_up(shape.pack_sectors(), most_rows), is_full ? kFewestStripesWhenFull : 1);
  shape.parity_rows = divided_up((is_full ? most_rows : shape.data_rows()) * percent, 100);
  return shape;
}

uint64_t ParityShape::file_bytes() const {
  return (parity_sectors() + coded_sectors_of_sums(*this)) * kSectorBytes;
}

void SectorSums::add(ByteView sector) { sums_.push_back(sum_of(sector)); }

bool SectorSums::holds(size_t index, ByteView sector) const {
  return index < sums_.size() && sums_[index] == sum_of(sector);
}

Bytes encode_parity(const Digest& name, const ParityShape& shape,
                    const std::function<void(uint64_t offset, MutableByteView bytes)>& read) {
  SectorSums sums;
  const auto add_sums = [&](ByteView bytes) {
    for (size_t offset = 0; offset < bytes.size(); offset += kSectorBytes) {
      sums.add(sector_at(bytes, offset));
    }
  };
  Bytes rows(shape.parity_rows * shape.row_bytes());
  const Blocks parity = split_into_blocks(rows, shape.row_bytes());
  Bytes row;
  for (size_t index = 0; index < shape.data_rows(); ++index) {
    const uint64_t offset = index * shape.row_bytes();
    row.resize(std::min(shape.row_bytes(), shape.pack_bytes - offset));
    read(offset, row);
    add_sums(row);
    add_to_parity(index, row, parity);
  }
  add_sums(rows);

  Bytes coded;
  for (const uint32_t sum : sums.all()) {
    append_le(coded, sum);
  }
  coded.resize(coded_sectors_of_sums(shape) * kSumsBytes);
  const auto [plain_sums, parity_of_sums] = sums_and_their_parity(coded, shape);
  for (size_t index = 0; index < plain_sums.size(); ++index) {
    add_to_parity(index, plain_sums[index], parity_of_sums);
  }

  Bytes file(shape.file_bytes());
  const SectorPlaces places(shape);
  for (size_t index = 0; index < places.of_sums.size(); ++index) {
    const ByteView part = ByteView(coded).subspan(index * kSumsBytes, kSumsBytes);
    std::ranges::copy(encode_sector_of_sums(name, shape, index, part),
                      &file[places.of_sums[index]]);
  }
  for (size_t index = 0; index < places.of_parity.size(); ++index) {
    std::ranges::copy(sector_at(rows, index * kSectorBytes), &file[places.of_parity[index]]);
  }
  return file;
}

std::optional<Parity> Parity::decode(const Digest& name, ByteView file) {
  const std::optional<ParityShape> shape = find_shape(name, file);
  if (!shape) {
    return std::nullopt;
  }
  Parity parity;
  parity.shape_ = *shape;
  parity.damaged_bytes_ = file.size() - std::min(file.size(), shape->file_bytes());
  const SectorPlaces places(*shape);

  Bytes coded(places.of_sums.size() * kSumsBytes);
  std::vector<bool> is_lost;
  for (size_t index = 0; index < places.of_sums.size(); ++index) {
    const ByteView sector = sector_at(file, places.of_sums[index]);
    is_lost.push_back(!is_sector_of_sums(name, *shape, index, sector));
    if (is_lost.back()) {
      parity.damaged_bytes_ += kSectorBytes;
    } else {
      std::ranges::copy(sector.subspan(kSumsHeaderBytes), &coded[index * kSumsBytes]);
    }
  }
  if (const auto [sums, of_sums] = sums_and_their_parity(coded, *shape);
      !restore_blocks(sums, of_sums, is_lost)) {
    return std::nullopt;
  }
  for (size_t index = 0; index < shape->pack_sectors() + shape->parity_sectors(); ++index) {
    parity.sums_.add_saved(load_le<uint32_t>(ByteView(coded).subspan(index * sizeof(uint32_t))));
  }

  parity.rows_.resize(shape->parity_sectors() * kSectorBytes);
  for (size_t index = 0; index < places.of_parity.size(); ++index) {
    const ByteView sector = sector_at(file, places.of_parity[index]);
    std::ranges::copy(sector, &parity.rows_[index * kSectorBytes]);
    if (sector.size() < kSectorBytes ||
        !parity.sums_.holds(shape->pack_sectors() + index, sector)) {
      parity.damaged_bytes_ += kSectorBytes;
    }
  }
  return parity;
}

bool Parity::fits(ByteView pack) const {
  for (size_t sector = 0; sector < shape_.pack_sectors(); ++sector) {
    if (!sums_.holds(sector, sector_at(pack, sector * kSectorBytes))) {
      return false;
    }
  }
  return pack.size() == shape_.pack_bytes;
}

Parity::Mending Parity::mend(Bytes& pack) {
  pack.resize(shape_.pack_bytes);
  pack.resize(shape_.data_rows() * shape_.row_bytes());
  Mending mending;
  for (size_t stripe = 0; stripe < shape_.stripes; ++stripe) {
    const Blocks data = stripe_of(pack, shape_, stripe);
    const Blocks parity = stripe_of(rows_, shape_, stripe);
    const auto sector_in = [&](size_t row) { return row * shape_.stripes + stripe; };
    std::vector<bool> is_lost;
    for (size_t row = 0; row < data.size(); ++row) {
      is_lost.push_back(sector_in(row) < shape_.pack_sectors() &&
                        !sums_.holds(sector_in(row), data[row]));
    }
    for (size_t row = 0; row < parity.size(); ++row) {
      is_lost.push_back(!sums_.holds(shape_.pack_sectors() + sector_in(row), parity[row]));
    }
    restore_blocks(data, parity, is_lost);
    for (size_t row = 0; row < data.size(); ++row) {
      if (is_lost[row]) {
        (sums_.holds(sector_in(row), data[row]) ? mending.rebuilt : mending.lost)
            .insert(sector_in(row));
      }
    }
  }
  pack.resize(shape_.pack_bytes);
  return mending;
}

}  // namespace dedupfs::store
