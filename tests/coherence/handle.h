#pragma once

#include <optional>

#include "tests/coherence/queues.h"
#include "tests/coherence/way.h"

namespace dedupfs::coherence {

constexpr uint64_t kMostTransferBytes = kMiB;
constexpr uint64_t kMostFileBytes = 256 * kMiB;

// What a thread needs for its transfers. Queues are slow to destroy, so it serves many handles.
struct Kit {
  Kit();

  Descriptor memory_file;
  Mapping buffer;
  Aio aio;
  std::optional<Uring> uring;
};

// A cold source is a mapping whose pages must first be read from the filesystem. That holds a write
// up after it has begun in the kernel, and so widens its races.
enum class Source { kBuffer, kCold };

// A file that was opened in one way, for one thread. Calls that fail throw.
class Handle {
 public:
  Handle(Path path, const Way& way, Kit& kit);

  const Way& way() const { return way_; }
  int fd() const { return file_.get(); }

  // Offsets and lengths must be multiples of this.
  uint64_t alignment() const;

  // The result is short at the end of the file, and is valid until the kit's next use.
  ByteView read(uint64_t offset, uint64_t length);

  // Fill `buffer(length)`, then write it. On return it is durable, if the way has a Sync.
  Bytes buffer(uint64_t length) { return kit_.buffer.bytes().first(length); }
  void write(uint64_t offset, uint64_t length, Source source);

  uint64_t size(bool asks_filesystem) const;
  void evict_pages() const;

 private:
  void write_all(uint64_t offset, ByteView from);
  uint64_t write_some(uint64_t offset, ByteView from);
  uint64_t write_by_splice(uint64_t offset, ByteView from);
  uint64_t write_by_sendfile(uint64_t offset, ByteView from);
  uint64_t write_by_copy(uint64_t offset, ByteView from);
  uint64_t read_by_splice(uint64_t offset, Bytes into);
  Path scratch_path() const;

  const Path path_;
  const Way way_;
  Kit& kit_;
  const Descriptor file_;
  std::optional<Mapping> mapping_;
};

}  // namespace dedupfs::coherence
