#pragma once

#include <fmt/core.h>
#include <gmock/gmock.h>

#include "store/report/statistics.h"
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

inline std::string message_of(const std::function<void()>& work) {
  try {
    work();
    return "";
  } catch (const Error& error) {
    return error.what();
  }
}

// The same, but any error other than Damage passes through.
inline std::string failure_of(const std::function<void()>& work) {
  try {
    work();
    return "";
  } catch (const Damage& damage) {
    return damage.what();
  }
}

inline store::BucketStatistics bucket_figures(TestVolume& volume) {
  return gather_statistics(volume.core().volume()).bucket.value();
}

// Gives the requests of one kind, for names with a prefix, a fate.
struct Trouble {
  TestBucket::Hook hook() {
    return [this](Request asked, const std::string& name) {
      return is_on && asked == request && name.starts_with(prefix) ? fate : Fate::kServed;
    };
  }

  const Request request;
  const std::string prefix;
  const Fate fate;
  std::atomic<bool> is_on = false;
};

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
