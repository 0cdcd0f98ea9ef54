#pragma once

namespace dedupfs {

// A base for what others point to, or whose destructor must run once.
struct Immovable {
  Immovable() = default;
  Immovable(const Immovable&) = delete;
  Immovable& operator=(const Immovable&) = delete;
};

}  // namespace dedupfs
