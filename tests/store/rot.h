#pragma once

#include "fs/upkeep/scrub.h"
#include "tests/store/repair_fixture.h"

namespace dedupfs::test {

inline void zero(const Path& path, uint64_t offset, size_t length) {
  Bytes bytes = load(path);
  std::fill_n(&bytes[offset], std::min(length, bytes.size() - offset), 0);
  save(path, bytes);
}

inline Report scrubbed(TestVolume& volume, store::Access access = store::Access::kReadWrite) {
  Report report;
  fs::scrub(volume.core(), report, unwatched, access);
  return report;
}

}  // namespace dedupfs::test
