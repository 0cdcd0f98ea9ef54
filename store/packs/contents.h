#pragma once

#include <vector>

#include "store/packs/record.h"

namespace dedupfs::store {

// A line of a pack's table of contents.
struct ContentsEntry {
  static constexpr size_t kEncodedBytes = 49;

  Digest address{};
  Codec codec = Codec::kRaw;
  uint32_t offset = 0;
  uint32_t length = 0;
  uint64_t checksum = 0;

  bool operator==(const ContentsEntry&) const = default;
};

ContentsEntry contents_entry(ByteView encoded, uint64_t offset);

// The table that ends a sealed pack. The pack is named by its SHA-256, and it holds a random id, so
// no two packs ever have the same name.
Bytes encode_contents(const std::vector<ContentsEntry>& entries);

// The length of the table that ends in these bytes, or 0 if they are not the end of one.
constexpr size_t kContentsTrailerBytes = 12;
uint64_t contents_bytes(ByteView end_of_pack);

// The table at the end of `pack`, still encoded; none if the pack does not end in one.
std::optional<ByteView> find_contents(ByteView pack);

// Takes what `find_contents` returned.
std::vector<ContentsEntry> decode_contents(ByteView contents);

// The table of the pack of that name, given a way to read from an offset to its end. None if it is
// damaged.
using ReadFrom = std::function<Bytes(uint64_t offset)>;
std::optional<std::vector<ContentsEntry>> read_contents(const Digest& name, uint64_t size_bytes,
                                                        const ReadFrom& read_from);

// Whether these bytes are the pack of that name, with every record intact and in its place.
bool is_whole_pack(const Digest& name, ByteView pack);

}  // namespace dedupfs::store
