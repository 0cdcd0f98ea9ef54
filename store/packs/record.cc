#include "store/packs/record.h"

#include <algorithm>

#include "store/base/little_endian.h"

namespace dedupfs::store {
namespace {

constexpr std::string_view kRecordMagic = "ddfc";

constexpr size_t kChecksumAt = 4;
constexpr size_t kCodecAt = 12;  // the checksum covers everything from here on
constexpr size_t kChunkLengthAt = 13;
constexpr size_t kPayloadLengthAt = 17;
constexpr size_t kIdAt = 21;
constexpr size_t kAddressAt = 29;
constexpr size_t kBaseAt = 61;

size_t header_length(Codec codec) {
  return kBaseAt + (codec == Codec::kDelta ? sizeof(Digest) : 0);
}

// The length of a damaged record, if its header and what follows both bear it out.
std::optional<size_t> length_of_damaged(ByteView bytes) {
  if (bytes.size() < kBaseAt) {
    return std::nullopt;
  }
  const Codec codec{bytes[kCodecAt]};
  const size_t chunk_length = load_le<uint32_t>(bytes.subspan(kChunkLengthAt));
  const size_t payload_length = load_le<uint32_t>(bytes.subspan(kPayloadLengthAt));
  const size_t length = header_length(codec) + payload_length;
  const bool agrees =
      codec == Codec::kRaw ? payload_length == chunk_length : payload_length < chunk_length;
  const bool is_borne_out =
      agrees && payload_length > 0 && length < bytes.size() && decode_record(bytes.subspan(length));
  return is_borne_out ? std::optional(length) : std::nullopt;
}

}  // namespace

size_t Record::stored_length() const { return header_length(codec) + payload.size(); }

Bytes encode_record(const Record& record) {
  Bytes bytes;
  bytes.reserve(record.stored_length());
  append(bytes, as_bytes(kRecordMagic));
  append_le(bytes, uint64_t{0});
  append_le(bytes, static_cast<uint8_t>(record.codec));
  append_le(bytes, record.chunk_length);
  append_le(bytes, static_cast<uint32_t>(record.payload.size()));
  append_le(bytes, static_cast<uint64_t>(record.id));
  append(bytes, record.address);
  if (record.codec == Codec::kDelta) {
    append(bytes, record.base);
  }
  append(bytes, record.payload);
  store_le(checksum(ByteView(bytes).subspan(kCodecAt)),
           MutableByteView(bytes).subspan(kChecksumAt));
  return bytes;
}

Record decode_header(ByteView encoded) {
  Record record{.id = static_cast<ChunkId>(load_le<uint64_t>(encoded.subspan(kIdAt))),
                .codec = Codec{encoded[kCodecAt]},
                .chunk_length = load_le<uint32_t>(encoded.subspan(kChunkLengthAt))};
  std::copy_n(encoded.begin() + kAddressAt, sizeof(Digest), record.address.begin());
  return record;
}

std::optional<Record> decode_record(ByteView bytes) {
  if (bytes.size() < kBaseAt || !as_text(bytes).starts_with(kRecordMagic)) {
    return std::nullopt;
  }
  Record record = decode_header(bytes);
  const size_t payload_length = load_le<uint32_t>(bytes.subspan(kPayloadLengthAt));
  const size_t header = header_length(record.codec);
  if (record.codec > Codec::kDelta || record.chunk_length == 0 ||
      record.chunk_length > kMaxChunkBytes || payload_length > record.chunk_length ||
      header + payload_length > bytes.size() ||
      checksum(bytes.first(header + payload_length).subspan(kCodecAt)) != record_checksum(bytes)) {
    return std::nullopt;
  }

  std::copy(bytes.begin() + kBaseAt, bytes.begin() + header, record.base.begin());
  record.payload = bytes.subspan(header, payload_length);
  return record;
}

uint64_t record_checksum(ByteView encoded) {
  return load_le<uint64_t>(encoded.subspan(kChecksumAt));
}

void scan_records(ByteView bytes, const std::function<void(size_t, const Record&)>& visit) {
  bool is_in_step = true;
  for (size_t offset = 0; offset < bytes.size();) {
    if (std::optional<Record> record = decode_record(bytes.subspan(offset))) {
      record->id = is_in_step ? record->id : kNoChunk;
      visit(offset, *record);
      offset += record->stored_length();
    } else if (const auto length =
                   is_in_step ? length_of_damaged(bytes.subspan(offset)) : std::nullopt) {
      offset += *length;
    } else {
      is_in_step = false;
      offset = as_text(bytes).find(kRecordMagic, offset + 1);
    }
  }
}

}  // namespace dedupfs::store
