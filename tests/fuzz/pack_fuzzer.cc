#include "store/base/little_endian.h"
#include "store/chunks/codec.h"
#include "store/packs/contents.h"

// Reads the input as a pack.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace dedupfs;
  using namespace dedupfs::store;

  const ByteView input(data, size);
  if (const std::optional<ByteView> contents = find_contents(input)) {
    for (const ContentsEntry& entry : decode_contents(*contents)) {
      decode_record(input.subspan(std::min<size_t>(entry.offset, size)));
    }
  }
  // A fuzzer cannot guess a checksum, so the first record is given the right one.
  Bytes pack(input.begin(), input.end());
  if (constexpr size_t kHeaderBytes = 61; size >= kHeaderBytes) {
    const size_t length =
        kHeaderBytes + (pack[12] == 2 ? sizeof(Digest) : 0) + load_le<uint32_t>(input.subspan(17));
    const ByteView record = input.first(std::min(length, size));
    store_le(checksum(record.subspan(12)), MutableByteView(pack).subspan(4));
  }
  scan_records(pack, [&](size_t, const Record& record) {
    const std::optional<Bytes> chunk =
        expand(record, record.codec == Codec::kDelta ? input : ByteView());
    if (chunk && chunk->size() != record.chunk_length) {
      __builtin_trap();
    }
  });
  return 0;
}
