#pragma once

#include <chrono>
#include <optional>
#include <string>

#include "store/base/immovable.h"
#include "store/base/mutex.h"
#include "store/base/progress.h"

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

// A line on standard error that shows how far some work is, how fast it goes, and how long it may
// yet take. Off a terminal it prints nothing.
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
  std::optional<std::pair<std::chrono::steady_clock::time_point, uint64_t>> start_;
};

// The bar for work that runs in this process.
class ShownProgress : public store::Progress {
 public:
  explicit ShownProgress(std::string label) : bar_(std::move(label)) {}

  void expect(uint64_t bytes) override;
  void advance(uint64_t bytes) override;
  void clear();

  // A log whose lines do not run into the bar. It must not outlive this.
  Log clearing(Log log);

 private:
  Mutex mutex_{Rank::kLeaf};
  ProgressBar bar_ GUARDED_BY(mutex_);
  uint64_t done_bytes_ GUARDED_BY(mutex_) = 0;
  uint64_t total_bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace dedupfs::tools
