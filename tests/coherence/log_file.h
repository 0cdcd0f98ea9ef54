#pragma once

#include <atomic>
#include <mutex>

#include "tests/coherence/subject.h"

namespace dedupfs::coherence {

// A file that only grows, by one append at a time. Its bytes follow from their offset and none is
// zero. Its end must be seen between that of the last append that was completed before looking,
// and that of the last that was started.
//
// Nothing ties one look to the next, since that depends on the kernel; see test_resizing.py.
class LogFile : public Subject {
 public:
  LogFile(Path path, uint64_t key, uint64_t first_size);

  void create() override;
  Way adapt(Way way, Random& random) const override;
  void write(Handle& handle, Random& random) override;

  // Truncates the file to the size that it has, or sets room aside. Neither may show.
  void cut(Handle& handle, Random& random) override;
  void check_read(Handle& handle, Random& random) const override;
  void check_size(const Handle& handle, bool asks_filesystem) const override;

 private:
  void check_content(ByteView content, Kept kept) const override;
  void check_end(uint64_t end, uint64_t least) const;
  void check_bytes(uint64_t offset, ByteView seen, uint64_t zeros_allowed_from) const;
  void append_plainly(uint64_t length);

  const uint64_t first_size_;
  std::mutex appending_;
  std::atomic<uint64_t> started_ = 0;
  std::atomic<uint64_t> completed_ = 0;

  // The end of the last synchronous append. A crash leaves a prefix of the file, so all below
  // lasts.
  std::atomic<uint64_t> synced_ = 0;
};

}  // namespace dedupfs::coherence
