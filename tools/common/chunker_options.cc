#include "tools/common/chunker_options.h"

#include <algorithm>
#include <stdexcept>

#include "tools/common/sizes.h"

namespace dedupfs::tools {
namespace {

constexpr const char* kGroup = "Chunking";

void add_length(CLI::App& app, const std::string& name, std::optional<uint32_t>& length,
                const std::string& description) {
  const auto parse = [name, &length](const std::string& text) {
    try {
      const uint64_t size = parse_size(text);
      if (size < chunker::kShortestMinLen || size > chunker::kLongestMaxLen) {
        throw std::invalid_argument("chunk sizes go from " + format_size(chunker::kShortestMinLen) +
                                    " to " + format_size(chunker::kLongestMaxLen));
      }
      length = static_cast<uint32_t>(size);
    } catch (const std::invalid_argument& error) {
      throw CLI::ValidationError(name, error.what());
    }
  };
  app.add_option_function<std::string>(name, parse, description)->type_name("SIZE")->group(kGroup);
}

uint32_t average_for(std::optional<uint32_t> min_len, std::optional<uint32_t> max_len) {
  if (min_len && max_len) {
    return (2 * *min_len + *max_len) / 3;
  }
  if (min_len) {
    return std::min(2 * *min_len, average_for(min_len, chunker::kLongestMaxLen));
  }
  return max_len ? *max_len / 2 : chunker::Settings().avg_len;
}

}  // namespace

ChunkerOptions::ChunkerOptions(CLI::App& app) {
  add_length(app, "--min", min_len_, "Shortest chunk (default: half the average)");
  add_length(app, "--avg", avg_len_, "Mean chunk size (default: 64k, or to suit --min and --max)");
  add_length(app, "--max", max_len_, "Longest chunk (default: twice the average)");
}

chunker::Settings ChunkerOptions::settings() const {
  chunker::Settings settings;
  settings.avg_len = avg_len_.value_or(average_for(min_len_, max_len_));
  settings.min_len = min_len_.value_or(std::max(settings.avg_len / 2, chunker::kShortestMinLen));
  settings.max_len = max_len_.value_or(std::min(settings.avg_len * 2, chunker::kLongestMaxLen));
  return settings;
}

}  // namespace dedupfs::tools
