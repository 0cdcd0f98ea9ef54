#pragma once

#include <chrono>
#include <string>

#include "store/base/immovable.h"

namespace dedupfs::tools {

// Whether standard output is a terminal whose user has not asked, by NO_COLOR, for plain text.
bool wants_colour();

// The text in bold, if colour is wanted.
std::string bold(const std::string& text);

// A bar that is `fraction` of `width` columns long, padded to that width. A fainter part may
// follow.
std::string bar(double fraction, size_t width, double faint_fraction = 0);

// 1234567 as "1,234,567".
std::string with_commas(uint64_t count);

// "1 file", "2 files".
std::string counted(uint64_t count, std::string_view noun);

// A line on standard error that shows how far some work is. Off a terminal it prints nothing.
class ProgressBar : Immovable {
 public:
  explicit ProgressBar(std::string label) : label_(std::move(label)) {}
  ~ProgressBar() { clear(); }

  void show(uint64_t done_bytes, uint64_t total_bytes);

  // Call it before printing anything else.
  void clear();

 private:
  const std::string label_;
  std::chrono::steady_clock::time_point next_draw_;
  bool is_drawn_ = false;
};

}  // namespace dedupfs::tools
