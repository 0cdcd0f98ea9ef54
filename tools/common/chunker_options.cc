#include "tools/common/chunker_options.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <stdexcept>

#include "chunker/sums/options.h"
#include "tools/common/sizes.h"

namespace dedupfs::tools {
namespace {

using chunker::RuleKind;
using chunker::Settings;
using chunker::SumKind;
using chunker::SumSettings;

constexpr const char* kGroup = "Chunking";

// Hands each value to `take`, and reports its std::invalid_argument as a usage error.
CLI::Option* add_option(CLI::App& app, const std::string& name, const std::string& type,
                        const std::string& description,
                        const std::function<void(const std::string&)>& take) {
  const auto take_all = [name, take](const CLI::results_t& values) {
    try {
      std::for_each(values.begin(), values.end(), take);
    } catch (const std::invalid_argument& error) {
      throw CLI::ValidationError(name, error.what());
    }
    return true;
  };
  return app.add_option(name, take_all, description)->type_name(type)->group(kGroup);
}

template <class Kind>
void add_choice(CLI::App& app, const std::string& name, Choose choose, Kind standard,
                std::vector<Kind>& chosen) {
  const std::string names = chunker::list_of<Kind>();
  const std::string_view noun = chunker::Names<Kind>::kNoun;
  if (choose == Choose::kOne) {
    add_option(app, name, "NAME",
               fmt::format("The {} (default {}): {}", noun, name_of(standard), names),
               [&](const std::string& text) { chosen = {chunker::named<Kind>(text)}; });
    return;
  }
  const auto take = [&](const std::string& text) {
    const auto more =
        text == "all" ? chunker::every<Kind>() : std::vector{chunker::named<Kind>(text)};
    chosen.insert(chosen.end(), more.begin(), more.end());
  };
  add_option(app, name, "NAME,...", fmt::format("The {}s: all, or any of {}", noun, names), take)
      ->delimiter(',')
      ->take_all();
}

uint32_t parse_number(std::string_view text) {
  const bool is_hex = text.starts_with("0x");
  const char* const end = text.data() + text.size();
  uint32_t number = 0;
  const auto parsed =
      std::from_chars(text.data() + (is_hex ? 2 : 0), end, number, is_hex ? 16 : 10);
  if (parsed.ec != std::errc() || parsed.ptr != end) {
    throw std::invalid_argument(fmt::format("'{}' is not a 32-bit number", text));
  }
  return number;
}

void add_number(CLI::App& app, const std::string& name, std::optional<uint32_t>& number,
                const std::string& description) {
  add_option(app, name, "N", description,
             [&](const std::string& text) { number = parse_number(text); });
}

void add_length(CLI::App& app, const std::string& name, std::optional<uint32_t>& length,
                uint32_t shortest, uint32_t longest, const std::string& description) {
  add_option(app, name, "SIZE", description, [=, &length](const std::string& text) {
    const uint64_t size = parse_size(text);
    if (size < shortest || size > longest) {
      throw std::invalid_argument(fmt::format("must be from {} to {}, not {}",
                                              format_size(shortest), format_size(longest), text));
    }
    length = static_cast<uint32_t>(size);
  });
}

uint32_t average_for(std::optional<uint32_t> min_len, std::optional<uint32_t> max_len) {
  if (min_len && max_len) {
    return (2 * *min_len + *max_len) / 3;
  }
  if (min_len) {
    return std::min(2 * *min_len, average_for(min_len, chunker::kLongestMaxLen));
  }
  return max_len ? *max_len / 2 : Settings().avg_len;
}

}  // namespace

SumOptions::SumOptions(CLI::App& app, Choose choose) {
  add_choice(app, "--rollsum", choose, SumSettings().kind, kinds_);
  add_option(
      app, "--map", "NAME",
      "What a byte becomes before it is summed: " + chunker::list_of<chunker::MapKind>(),
      [this](const std::string& text) { given_.map = chunker::named<chunker::MapKind>(text); });
  add_length(app, "--window", given_.window, chunker::kShortestWindow, chunker::kLongestWindow,
             "Bytes that a sum covers, except for the Gear family");
  add_number(app, "--seed", given_.seed, "rollsum: where the sum starts (default 0)");
  add_number(app, "--offset", given_.offset,
             "rollsum: added to each byte (default 31, or 0 with a seed)");
  add_number(app, "--base", given_.base, "rollsum: 0x10000 (default), 0xffff or 0xfff1");
  add_number(app, "--multiplier", given_.multiplier, "rabinkarp: odd (default 0x08104225)");
  app.add_flag_callback(
         "--multiply-last", [this] { given_.multiply_last = 1; },
         "rabinkarp: add each byte before multiplying")
      ->group(kGroup);
}

std::vector<SumSettings> SumOptions::named_or_default() const { return named_or({given_.kind}); }

std::vector<SumSettings> SumOptions::named_or_all() const {
  return named_or(chunker::every<SumKind>());
}

std::vector<SumSettings> SumOptions::named_or(const std::vector<SumKind>& otherwise) const {
  const std::vector<SumKind>& kinds = names_any() ? kinds_ : otherwise;
  std::vector<SumSettings> sums;
  for (const SumKind kind : kinds) {
    SumSettings& sum = sums.emplace_back(given_);
    sum.kind = kind;
    for (const auto& [name, value] : chunker::kSumOptions) {
      if (kinds.size() > 1 && !(chunker::defaults_of(kind).*value)) {
        (sum.*value).reset();
      }
    }
  }
  return sums;
}

ChunkerOptions::ChunkerOptions(CLI::App& app, Choose choose) : choose_(choose), sums_(app, choose) {
  add_choice(app, "--cut", choose, Settings().rule, rules_);
  const auto add_size = [&](const char* name, std::optional<uint32_t>& size, const char* help) {
    add_length(app, name, size, chunker::kShortestMinLen, chunker::kLongestMaxLen, help);
  };
  add_size("--min", min_len_, "Shortest chunk (default: half the average)");
  add_size("--avg", avg_len_, "Mean chunk size (default: 64k, or to suit --min and --max)");
  add_size("--max", max_len_, "Longest chunk (default: twice the average)");
}

std::vector<Settings> ChunkerOptions::settings() const {
  const Settings standard = sizes();
  const bool survey = choose_ == Choose::kMany && !sums_.names_any() && rules_.empty();
  std::vector<Settings> all;
  for (const SumSettings& sum : survey ? sums_.named_or_all() : sums_.named_or_default()) {
    std::vector<RuleKind> rules = rules_.empty() ? std::vector{standard.rule} : rules_;
    if (survey && sum.kind == standard.sum.kind) {
      rules = chunker::every<RuleKind>();
    }
    for (const RuleKind rule : rules) {
      all.push_back({standard.min_len, standard.avg_len, standard.max_len, rule, sum});
    }
  }
  if (survey) {
    // The default sum comes first, and each group keeps its order.
    std::stable_partition(all.begin(), all.end(), [&](const Settings& settings) {
      return settings.sum.kind == standard.sum.kind;
    });
  }
  return all;
}

Settings ChunkerOptions::sizes() const {
  Settings sizes;
  sizes.avg_len = avg_len_.value_or(average_for(min_len_, max_len_));
  // If the sizes given contradict each other, let the complaint be about those and not these.
  const uint32_t smallest = std::min(sizes.avg_len, max_len_.value_or(UINT32_MAX));
  const uint32_t largest = std::max(sizes.avg_len, min_len_.value_or(0));
  sizes.min_len = min_len_.value_or(std::max(smallest / 2, chunker::kShortestMinLen));
  sizes.max_len = max_len_.value_or(std::min(largest * 2, chunker::kLongestMaxLen));
  return sizes;
}

}  // namespace dedupfs::tools
