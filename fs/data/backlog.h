#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

namespace dedupfs::fs {

// A running sum of bytes or pieces, to which each holder adds its share while it lives.
class Gauge {
 public:
  class Share {
   public:
    explicit Share(Gauge& gauge, uint64_t amount = 0) : gauge_(gauge) { set(amount); }
    Share(Share&& other) noexcept
        : gauge_(other.gauge_), amount_(std::exchange(other.amount_, 0)) {}
    ~Share() { set(0); }

    uint64_t amount() const { return amount_; }
    void set(uint64_t amount) { gauge_.total_ += amount - std::exchange(amount_, amount); }

   private:
    Gauge& gauge_;
    uint64_t amount_ = 0;
  };

  uint64_t total() const { return total_; }

 private:
  std::atomic<uint64_t> total_ = 0;
};

// What has been written to all files and is not in the catalog yet.
struct Backlog {
  Gauge buffer_bytes;   // memory in dirty runs
  Gauge data_bytes;     // in dirty runs, queued, or in a write that is being admitted
  Gauge pieces;         // runs and queued batches: each may end in a short chunk
  Gauge catalog_bytes;  // by which the long changes that have begun will grow the catalog
  Gauge rows;           // that a write over unusually many extents will change
};

}  // namespace dedupfs::fs
