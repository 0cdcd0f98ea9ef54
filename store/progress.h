#pragma once

#include <cstdint>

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

}  // namespace dedupfs::store
