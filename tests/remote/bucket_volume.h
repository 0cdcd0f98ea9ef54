#pragma once

#include <fmt/core.h>
#include <gmock/gmock.h>

#include "tests/support/test_bucket.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {

using Fate = TestBucket::Fate;
using Request = TestBucket::Request;
using store::Encryption;
using testing::HasSubstr;

constexpr store::AttachRules kPolitely{.expects_encryption = false};
constexpr store::AttachRules kByForce{.takes_over = true, .expects_encryption = false};
constexpr store::AttachRules kToRead{.expects_encryption = false, .only_reads = true};

// With no room for a cache, a pack is gone from STORE as soon as it is uploaded.
inline store::RemoteOptions uncached(store::RemoteOptions options) {
  options.local_bytes = 0;
  return options;
}

// What a new machine would find if all others had vanished. The bucket is not changed.
inline Contents restored_from(TestBucket& bucket, store::AttachRules rules = kByForce) {
  TestBucket copy(bucket.objects());
  TestVolume volume(copy.options(), rules);
  Contents contents = volume.contents();
  volume.expect_clean();
  return contents;
}

// A line that a test can cut.
struct Switch {
  TestBucket::Hook hook() {
    return [this](Request request, const std::string& /*name*/) {
      gets += request == Request::kGet ? 1 : 0;
      return is_cut ? Fate::kLost : Fate::kServed;
    };
  }

  std::atomic<bool> is_cut = false;
  std::atomic<int> gets = 0;
};

}  // namespace dedupfs::test
