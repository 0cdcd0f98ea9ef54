#include <stdexcept>

#include "chunker/checks.h"
#include "chunker/params.h"

namespace dedupfs::chunker {
namespace {

[[noreturn]] void refuse(const std::string& name, const std::string& problem) {
  throw std::invalid_argument("the chunker setting '" + name + "' " + problem);
}

uint32_t number_in(const Fields& fields, const std::string& name) {
  const auto field = fields.find(name);
  if (field == fields.end()) {
    refuse(name, "is missing");
  }
  const auto* number = std::get_if<uint64_t>(&field->second);
  if (number == nullptr || *number > UINT32_MAX) {
    refuse(name, "is not a 32-bit number");
  }
  return static_cast<uint32_t>(*number);
}

}  // namespace

Fields to_fields(const Params& params) {
  return {{"rollsum", "mgear"},           {"map", "ord"},
          {"cut", "regression"},          {"min_len", params.min_len},
          {"avg_len", params.avg_len},    {"max_len", params.max_len},
          {"threshold", params.threshold}};
}

Params from_fields(const Fields& fields) {
  Params params;
  params.min_len = number_in(fields, "min_len");
  params.avg_len = number_in(fields, "avg_len");
  params.max_len = number_in(fields, "max_len");
  params.threshold = number_in(fields, "threshold");
  check_params(params);

  const Fields expected = to_fields(params);
  for (const auto& [name, value] : expected) {
    if (!fields.contains(name) || fields.at(name) != value) {
      refuse(name, "is missing or has an unknown value");
    }
  }
  for (const auto& [name, value] : fields) {
    if (!expected.contains(name)) {
      refuse(name, "is unknown");
    }
  }
  return params;
}

}  // namespace dedupfs::chunker
