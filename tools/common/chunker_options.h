#pragma once

#include <CLI/App.hpp>
#include <cstdint>
#include <optional>
#include <vector>

#include "chunker/params.h"
#include "store/base/immovable.h"

// The parser writes into these objects, so they must outlive parsing. Their methods are for
// afterwards.
namespace dedupfs::tools {

// Whether --rollsum and --cut take one name, or a list of them or "all".
enum class Choose { kOne, kMany };

// The options that choose rolling sums.
class SumOptions : Immovable {
 public:
  SumOptions(CLI::App& app, Choose choose);

  bool names_any() const { return !kinds_.empty(); }
  std::optional<uint32_t> window() const { return given_.window; }

  // If there are several sums, each takes only those of the options that it has.
  std::vector<chunker::SumSettings> named_or_default() const;
  std::vector<chunker::SumSettings> named_or_all() const;

 private:
  std::vector<chunker::SumSettings> named_or(const std::vector<chunker::SumKind>& otherwise) const;

  std::vector<chunker::SumKind> kinds_;
  chunker::SumSettings given_;
};

// The options that choose chunkers. Sizes that are left out follow from those given, in the
// proportions of the defaults.
class ChunkerOptions {
 public:
  explicit ChunkerOptions(CLI::App& app, Choose choose = Choose::kOne);

  // For Choose::kOne. Throws std::invalid_argument if no chunker meets the options.
  chunker::Params params() const { return chunker::resolve(settings().front()); }

  // Each sum that was named under each rule that was named, with the default where none was. If
  // Choose::kMany was given neither: the default sum under every rule, then the converse.
  std::vector<chunker::Settings> settings() const;

 private:
  chunker::Settings sizes() const;

  Choose choose_;
  SumOptions sums_;
  std::vector<chunker::RuleKind> rules_;
  std::optional<uint32_t> min_len_;
  std::optional<uint32_t> avg_len_;
  std::optional<uint32_t> max_len_;
};

}  // namespace dedupfs::tools
