#pragma once

#include <condition_variable>
#include <cstdint>
#include <list>
#include <mutex>

namespace dedupfs::coherence {

// Keeps apart the uses of one file whose outcome together would be unknown. Those are writes that
// overlap, and two races for which even ext4 promises nothing. Since a folio may span megabytes,
// these are kept apart wherever in the file they are:
//
// - An O_DIRECT write, and anything that dirties the page cache. A folio that is dirty again cannot
//   be dropped, and so keeps the bytes that the write replaced.
// - An O_DIRECT read, and a store to a mapping. The read may fail with EIO.
class Claims {
 public:
  enum class Use { kWrite, kStore, kODirectWrite, kODirectRead };

  struct Range {
    Use use;
    uint64_t begin;
    uint64_t end;
  };

  // Waits for the earlier claims that are in its way.
  class Claim {
   public:
    Claim(Claims& claims, const Range& range);
    Claim(const Claim&) = delete;
    Claim& operator=(const Claim&) = delete;
    ~Claim();

   private:
    Claims& claims_;
    std::list<Range>::iterator entry_;
  };

 private:
  std::mutex mutex_;
  std::condition_variable released_;
  std::list<Range> queue_;
};

}  // namespace dedupfs::coherence
