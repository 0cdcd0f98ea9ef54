#include "tools/chunk/workload.h"

#include <algorithm>
#include <cmath>

#include "chunker/random.h"

namespace dedupfs::tools {

Workload::Workload(uint64_t seed, size_t original_bytes) : bytes(2 * original_bytes) {
  chunker::Random random(seed);
  random.fill(bytes);
  const auto draw_len = [&](double mean, size_t longest) {
    const double uniform = static_cast<double>(random.next() >> 11) * 0x1p-53;
    return std::min(static_cast<size_t>(-mean * std::log1p(-uniform)), longest);
  };

  // The second half is random already, so to insert is only to leave some of it.
  ByteView from = ByteView(bytes).first(original_bytes);
  MutableByteView to = MutableByteView(bytes).subspan(original_bytes);
  while (!from.empty() && !to.empty()) {
    const size_t copy_len = draw_len(16 * kKiB, std::min(from.size(), to.size()));
    std::copy_n(from.begin(), copy_len, to.begin());
    copied_bytes += copy_len;
    to = to.subspan(copy_len + draw_len(8 * kKiB, to.size() - copy_len));
    from = from.subspan(copy_len + draw_len(4 * kKiB, from.size() - copy_len));
  }
}

}  // namespace dedupfs::tools
