#include "chunker/splitter.h"

#include <algorithm>
#include <utility>

namespace dedupfs::chunker {

Splitter::Splitter(Chunker chunker, Sink sink)
    : chunker_(std::move(chunker)), sink_(std::move(sink)) {}

void Splitter::write(std::span<const uint8_t> piece) {
  // Held bytes are scanned only once they are sure to give a cut, so small pieces cost no rescans.
  const size_t max_len = chunker_.params().max_len;
  size_t used = 0;
  while (held_.size() > used) {
    const auto more = piece.subspan(used, std::min(max_len - held_.size(), piece.size() - used));
    held_.insert(held_.end(), more.begin(), more.end());
    used += more.size();
    if (held_.size() < max_len) {
      return;
    }
    const size_t left = drain(held_).size();
    held_.erase(held_.begin(), held_.end() - static_cast<ptrdiff_t>(left));
  }
  // Whatever is still held came from this piece, so the rest is cut in place.
  const auto left = drain(piece.subspan(used - held_.size()));
  held_.assign(left.begin(), left.end());
}

void Splitter::finish() {
  const auto last = drain(held_);
  if (!last.empty()) {
    sink_(last);
  }
  held_.clear();
}

std::span<const uint8_t> Splitter::drain(std::span<const uint8_t> data) {
  while (const auto len = chunker_.find_cut(data)) {
    sink_(data.first(*len));
    data = data.subspan(*len);
  }
  return data;
}

}  // namespace dedupfs::chunker
