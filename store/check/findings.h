#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace dedupfs::store {

struct DamagedFile {
  struct Range {
    uint64_t offset;
    uint64_t length;
  };

  std::string path;           // from the volume's root; raw bytes
  std::vector<Range> ranges;  // that cannot be read

  // Ranges must come in order.
  void add_range(uint64_t offset, uint64_t length) {
    if (!ranges.empty() && ranges.back().offset + ranges.back().length == offset) {
      ranges.back().length += length;
    } else {
      ranges.push_back({offset, length});
    }
  }
};

// Hears what a check finds, as it finds it, from one thread at a time.
class Findings {
 public:
  virtual ~Findings() = default;

  virtual void problem(const std::string& description) = 0;
  virtual void damaged_file(const DamagedFile& file) = 0;
  virtual void repaired(const std::string& /*action*/) {}

  // What is found from here on is what a repair has left.
  virtual void begin_last_check() {}

  virtual void progress(uint64_t /*done_bytes*/, uint64_t /*total_bytes*/) {}
};

}  // namespace dedupfs::store
