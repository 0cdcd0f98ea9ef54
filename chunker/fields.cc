#include <stdexcept>

#include "chunker/checks.h"
#include "chunker/params.h"
#include "chunker/sums/options.h"

namespace dedupfs::chunker {
namespace {

[[noreturn]] void refuse(const std::string& name, const std::string& problem) {
  throw std::invalid_argument("the chunker setting '" + name + "' " + problem);
}

// Removes a field, so that whatever is left in the end is unknown.
template <class Value>
Value take(Fields& fields, const std::string& name) {
  const auto field = fields.extract(name);
  if (field.empty()) {
    refuse(name, "is missing");
  }
  if (!std::holds_alternative<Value>(field.mapped())) {
    refuse(name, "has the wrong type");
  }
  return std::get<Value>(field.mapped());
}

uint32_t take_number(Fields& fields, const std::string& name) {
  const auto number = take<uint64_t>(fields, name);
  if (number > UINT32_MAX) {
    refuse(name, "is too large");
  }
  return static_cast<uint32_t>(number);
}

}  // namespace

Fields to_fields(const Params& params) {
  Fields fields = {
      {"rollsum", name_of(params.sum.kind)}, {"map", name_of(params.sum.map.value())},
      {"cut", name_of(params.rule)},         {"min_len", params.min_len},
      {"avg_len", params.avg_len},           {"max_len", params.max_len},
      {"threshold", params.threshold},
  };
  for (const auto& [name, value] : kSumOptions) {
    if (params.sum.*value) {
      fields[name] = *(params.sum.*value);
    }
  }
  if (params.grain != 1) {
    fields["grain"] = params.grain;
  }
  return fields;
}

Params from_fields(const Fields& fields) {
  Fields left = fields;
  Params params;
  params.sum = defaults_of(named<SumKind>(take<std::string>(left, "rollsum")));
  params.sum.map = named<MapKind>(take<std::string>(left, "map"));
  for (const auto& [name, value] : kSumOptions) {
    if (params.sum.*value) {
      params.sum.*value = take_number(left, name);
    }
  }
  params.rule = named<RuleKind>(take<std::string>(left, "cut"));
  params.min_len = take_number(left, "min_len");
  params.avg_len = take_number(left, "avg_len");
  params.max_len = take_number(left, "max_len");
  params.threshold = take_number(left, "threshold");
  if (params.rule == RuleKind::kRegression && left.contains("grain")) {
    params.grain = take_number(left, "grain");
  }
  if (!left.empty()) {
    refuse(left.begin()->first, "is unknown");
  }
  check_params(params);
  return params;
}

}  // namespace dedupfs::chunker
