#pragma once

#include <atomic>

#include "store/base/immovable.h"

namespace dedupfs {

// Adds one to a count for as long as it lives.
class Counted : Immovable {
 public:
  explicit Counted(std::atomic<int>& count) : count_(count) { ++count_; }
  ~Counted() { --count_; }

 private:
  std::atomic<int>& count_;
};

}  // namespace dedupfs
