#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

#include "store/base/error.h"

namespace dedupfs::store {

// Watches over long work, which calls `advance` between its steps, holding no Transaction.
// That may sleep, to throttle the work, or throw ECANCELED, to end it.
class Progress {
 public:
  virtual ~Progress() = default;

  // Adds to the amount of work ahead.
  virtual void expect(uint64_t /*bytes*/) {}
  virtual void advance(uint64_t /*bytes*/) {}
};

// Passes progress on, and ends the work, with ECANCELED and that reason, when someone waits for it.
class Yielding : public Progress {
 public:
  Yielding(Progress& progress, const std::atomic<int>& waiting, const char* reason)
      : progress_(progress), waiting_(waiting), reason_(reason) {}

  void expect(uint64_t bytes) override { progress_.expect(bytes); }

  void advance(uint64_t bytes) override {
    if (waiting_ > 0) {
      throw Error(ECANCELED, reason_);
    }
    progress_.advance(bytes);
  }

 private:
  Progress& progress_;
  const std::atomic<int>& waiting_;
  const char* const reason_;
};

// Ends the work, with ECANCELED, once it has taken that long.
class Deadline : public Progress {
 public:
  explicit Deadline(std::chrono::seconds time) : end_(std::chrono::steady_clock::now() + time) {}

  void advance(uint64_t /*bytes*/) override {
    refuse_if(std::chrono::steady_clock::now() > end_, ECANCELED);
  }

 private:
  const std::chrono::steady_clock::time_point end_;
};

}  // namespace dedupfs::store
