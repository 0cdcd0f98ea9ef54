#include "tools/common/terminal.h"

#include <fmt/compile.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <utility>

#include "store/base/duration.h"
#include "tools/common/sizes.h"

namespace dedupfs::tools {
namespace {

bool is_capable_terminal(int fd) {
  const char* type = std::getenv("TERM");
  return ::isatty(fd) == 1 && (type == nullptr || type != std::string_view("dumb"));
}

std::string plain_bar(double fraction, size_t width, double faint_fraction = 0) {
  const auto columns = [width](double share) {
    return static_cast<size_t>(
        std::lround(std::clamp(share, 0.0, 1.0) * static_cast<double>(width)));
  };
  std::string text(columns(fraction), '#');
  text.resize(columns(fraction + faint_fraction), '-');
  text.resize(width, ' ');
  return text;
}

std::string styled(std::string_view style, const std::string& text) {
  return wants_colour() ? fmt::format("\x1b[{}m{}\x1b[0m", style, text) : text;
}

}  // namespace

bool wants_colour() {
  const char* no_colour = std::getenv("NO_COLOR");
  return is_capable_terminal(STDOUT_FILENO) && (no_colour == nullptr || *no_colour == '\0');
}

std::string bold(const std::string& text) { return styled("1", text); }

std::string bar(double fraction, size_t width, double faint_fraction) {
  return styled("36", plain_bar(fraction, width, faint_fraction));
}

std::string with_commas(uint64_t count) {
  return fmt::format(FMT_COMPILE("{}"), fmt::group_digits(count));
}

std::string counted(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", with_commas(count), noun, count == 1 ? "" : "s");
}

void ProgressBar::show(uint64_t done_bytes, uint64_t total_bytes) {
  const auto now = std::chrono::steady_clock::now();
  if (now < next_draw_ || total_bytes == 0 || !is_capable_terminal(STDERR_FILENO)) {
    return;
  }
  next_draw_ = now + std::chrono::milliseconds(100);
  is_drawn_ = true;
  const double fraction =
      std::min(1.0, static_cast<double>(done_bytes) / static_cast<double>(total_bytes));
  start_ = start_.value_or(std::pair(now, done_bytes));
  const double seconds = std::chrono::duration<double>(now - start_->first).count();
  std::string pace;
  if (seconds >= 1 && done_bytes > start_->second) {
    const double rate = static_cast<double>(done_bytes - start_->second) / seconds;
    pace = fmt::format(", {}/s, {} left", format_size(static_cast<uint64_t>(rate)),
                       store::describe_duration(
                           std::llround((1 - fraction) * static_cast<double>(total_bytes) / rate)));
  }
  fmt::print(stderr, "\r{} [{}] {:3.0f}% of {}{}\x1b[K", label_, plain_bar(fraction, 16),
             100 * fraction, format_size(total_bytes), pace);
}

void ProgressBar::clear() {
  if (std::exchange(is_drawn_, false)) {
    std::fputs("\r\x1b[K", stderr);
  }
}

void ShownProgress::expect(uint64_t bytes) {
  const Lock lock(mutex_);
  total_bytes_ += bytes;
}

void ShownProgress::advance(uint64_t bytes) {
  const Lock lock(mutex_);
  bar_.show(done_bytes_ += bytes, total_bytes_);
}

void ShownProgress::clear() {
  const Lock lock(mutex_);
  bar_.clear();
}

Log ShownProgress::clearing(Log log) {
  return [this, log = std::move(log)](std::string_view line) {
    clear();
    log(line);
  };
}

}  // namespace dedupfs::tools
