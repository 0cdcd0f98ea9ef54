#include "store/chunks/codec.h"

#include <fmt/core.h>
#include <zstd.h>

#include <bit>
#include <memory>

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

size_t check(size_t result) {
  if (ZSTD_isError(result) != 0) {
    throw Error(EIO, fmt::format("zstd failed: {}", ZSTD_getErrorName(result)));
  }
  return result;
}

template <auto create, auto destroy>
auto* thread_context() {
  using Context = std::remove_pointer_t<decltype(create())>;
  thread_local const std::unique_ptr<Context, decltype(destroy)> context(create(), destroy);
  if (!context) {
    throw std::bad_alloc();
  }
  return context.get();
}

// zstd sizes its window and its tables by the level. Beyond this, the lowest level's do not reach
// from a byte back to its twin in the base.
constexpr size_t kLongestNearBase = 256 * kKiB;

void refer_to(ZSTD_CCtx* context, ByteView base, size_t chunk_length) {
  if (base.size() > kLongestNearBase) {
    const auto window_log = static_cast<int>(std::bit_width(base.size() + chunk_length - 1));
    check(ZSTD_CCtx_setParameter(context, ZSTD_c_windowLog, window_log));
    check(ZSTD_CCtx_setParameter(context, ZSTD_c_enableLongDistanceMatching, 1));
  }
  check(ZSTD_CCtx_refPrefix(context, base.data(), base.size()));
}

}  // namespace

std::optional<Bytes> compress(ByteView chunk, ByteView base, int level, size_t limit_bytes) {
  ZSTD_CCtx* context = thread_context<ZSTD_createCCtx, ZSTD_freeCCtx>();
  check(ZSTD_CCtx_reset(context, ZSTD_reset_session_and_parameters));
  check(ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, level));
  check(ZSTD_CCtx_setParameter(context, ZSTD_c_checksumFlag, 1));
  if (!base.empty()) {
    refer_to(context, base, chunk.size());
  }
  thread_local Bytes frame;
  frame.resize(std::max(frame.size(), ZSTD_compressBound(chunk.size())));
  const size_t length =
      check(ZSTD_compress2(context, frame.data(), frame.size(), chunk.data(), chunk.size()));
  if (length > limit_bytes) {
    return std::nullopt;
  }
  return Bytes(frame.data(), frame.data() + length);
}

bool expand_into(const Record& record, ByteView base, Bytes& chunk) {
  if (record.codec == Codec::kRaw) {
    chunk.assign(record.payload.begin(), record.payload.end());
    return chunk.size() == record.chunk_length;
  }
  ZSTD_DCtx* context = thread_context<ZSTD_createDCtx, ZSTD_freeDCtx>();
  check(ZSTD_DCtx_reset(context, ZSTD_reset_session_and_parameters));
  if (!base.empty()) {
    check(ZSTD_DCtx_refPrefix(context, base.data(), base.size()));
  }
  chunk.resize(record.chunk_length);
  return chunk.size() == ZSTD_decompressDCtx(context, chunk.data(), chunk.size(),
                                             record.payload.data(), record.payload.size());
}

std::optional<Bytes> expand(const Record& record, ByteView base) {
  Bytes chunk;
  return expand_into(record, base, chunk) ? std::optional(std::move(chunk)) : std::nullopt;
}

// RFC 8878 has the place of the flag.
bool has_chunk_checksum(const Record& record) {
  constexpr size_t kDescriptorAt = 4;
  constexpr uint8_t kChecksumFlag = 4;
  return record.codec == Codec::kRaw || (record.payload.size() > kDescriptorAt &&
                                         (record.payload[kDescriptorAt] & kChecksumFlag) != 0);
}

}  // namespace dedupfs::store
