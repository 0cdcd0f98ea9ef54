#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "chunker.h"

namespace dedupfs::chunker {

// Cuts a stream that arrives in pieces. The chunks do not depend on where the pieces end. It holds
// at most max_len bytes, and is for one thread.
class Splitter {
 public:
  // Called with each chunk, in order. The bytes are valid during the call only.
  using Sink = std::function<void(std::span<const uint8_t> chunk)>;

  Splitter(Chunker chunker, Sink sink);

  // A chunk may be held back until max_len bytes from its start have been written.
  void write(std::span<const uint8_t> piece);

  // Ends the stream. What is written next begins another.
  void finish();

 private:
  // Passes on every chunk whose end is certain, and returns what is left.
  std::span<const uint8_t> drain(std::span<const uint8_t> data);

  Chunker chunker_;
  Sink sink_;
  std::vector<uint8_t> held_;  // Starts at a cut.
};

}  // namespace dedupfs::chunker
