#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "params.h"

namespace dedupfs::chunker {

class Sum;

// Finds where chunks end. It is immutable and cheap to copy, and threads may share it.
class Chunker {
 public:
  // Throws std::invalid_argument for Params that neither resolve nor from_fields would give.
  explicit Chunker(const Params& params);

  const Params& params() const { return params_; }

  // `data` starts at a cut or at the start of a stream; nothing before it is read. Returns the
  // length of its first chunk if no later byte could change that, which is always so once there
  // are max_len bytes. What follows a stream's last such cut is its last chunk.
  std::optional<size_t> find_cut(std::span<const uint8_t> data) const;

 private:
  Params params_;
  std::shared_ptr<const Sum> sum_;
};

}  // namespace dedupfs::chunker
