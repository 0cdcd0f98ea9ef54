#include "store/volume/copy_stream.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <zstd.h>

namespace dedupfs::store {
namespace {

constexpr size_t kStreamBlockBytes = 64 * kKiB;

Expander::ReadBlock blocks_of(const std::shared_ptr<const File>& file) {
  return
      [file](uint64_t index) { return file->read(index * kStreamBlockBytes, kStreamBlockBytes); };
}

}  // namespace

Compressor::Compressor(int window_log, TakeBytes take)
    : context_(ZSTD_createCCtx(), ZSTD_freeCCtx),
      take_(std::move(take)),
      block_(ZSTD_CStreamOutSize()) {
  ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_compressionLevel, 1);
  ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_checksumFlag, 1);
  ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_windowLog, window_log);
}

void Compressor::compress(ByteView bytes, bool is_last) {
  ZSTD_inBuffer input{bytes.data(), bytes.size(), 0};
  for (size_t unflushed = 1; input.pos < input.size || (is_last && unflushed > 0);) {
    ZSTD_outBuffer output{block_.data(), block_.size(), 0};
    unflushed = ZSTD_compressStream2(context_.get(), &output, &input,
                                     is_last ? ZSTD_e_end : ZSTD_e_continue);
    if (ZSTD_isError(unflushed) != 0) {
      throw Error(EIO, fmt::format("zstd failed: {}", ZSTD_getErrorName(unflushed)));
    }
    if (output.pos > 0) {
      take_(ByteView(block_).first(output.pos));
    }
  }
}

Expander::Expander(std::string name, ReadBlock read_block)
    : name_(std::move(name)),
      read_block_(std::move(read_block)),
      context_(ZSTD_createDCtx(), ZSTD_freeDCtx) {}

Expander::Expander(Disk& disk, const Path& path)
    : Expander(path.native(), blocks_of(std::make_shared<File>(disk, path, O_RDONLY))) {}

size_t Expander::read(MutableByteView bytes) {
  ZSTD_outBuffer output{bytes.data(), bytes.size(), 0};
  while (output.pos < output.size) {
    if (used_bytes_ == block_.size() && !is_input_over_) {
      block_ = read_block_(blocks_read_++);
      used_bytes_ = 0;
      is_input_over_ = block_.empty();
    }
    if (is_frame_over_) {
      if (!is_input_over_) {
        throw_damaged();
      }
      break;
    }
    ZSTD_inBuffer input{block_.data(), block_.size(), used_bytes_};
    const size_t before = output.pos;
    const size_t expected = ZSTD_decompressStream(context_.get(), &output, &input);
    if (ZSTD_isError(expected) != 0) {
      throw_damaged();
    }
    used_bytes_ = input.pos;
    is_frame_over_ = expected == 0;
    if (is_input_over_ && !is_frame_over_ && output.pos == before) {
      throw Damage(fmt::format("{} is cut short", name_));
    }
  }
  expanded_bytes_ += output.pos;
  return output.pos;
}

void Expander::read_exactly(MutableByteView bytes) {
  if (read(bytes) != bytes.size()) {
    throw_damaged();
  }
}

void Expander::skip_to_end(Progress& progress) {
  for (Bytes skipped(kStreamBlockBytes); read(skipped) > 0;) {
    progress.advance(0);
  }
}

void Expander::throw_damaged() const { throw Damage(fmt::format("{} is damaged", name_)); }

}  // namespace dedupfs::store
