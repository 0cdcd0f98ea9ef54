#include <fmt/core.h>

#include "tools/stat/reports.h"

namespace dedupfs::tools {
namespace {

// The text is printable already, so it has no newline.
std::string label_value(const std::string& text) {
  std::string value;
  for (const char letter : text) {
    if (letter == '"' || letter == '\\') {
      value += '\\';
    }
    value += letter;
  }
  return value;
}

}  // namespace

void print_prometheus(const Json& figures) {
  const std::string store = label_value(figures.value("store", ""));
  for (const auto& [key, value] : figures.items()) {
    if (value.is_number() || value.is_boolean()) {
      const Json number = value.is_boolean() ? Json(value.get<bool>() ? 1 : 0) : value;
      fmt::print("# HELP dedupfs_{0} The figure {0} of dedupfs-stat.\n", key);
      fmt::print("# TYPE dedupfs_{} gauge\n", key);
      fmt::print("dedupfs_{}{{store=\"{}\"}} {}\n", key, store, number.dump());
    }
  }
}

}  // namespace dedupfs::tools
