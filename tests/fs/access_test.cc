#include <gtest/gtest.h>
#include <linux/posix_acl.h>

#include "fs/tree/acl.h"

// What the kernel checks for other requests.
namespace dedupfs::fs {
namespace {

constexpr Acl::Entry kOwner{ACL_USER_OBJ, 6, 0};
constexpr Acl::Entry kGroup{ACL_GROUP_OBJ, 0, 0};
constexpr Acl::Entry kMask{ACL_MASK, 5, 0};
constexpr Acl::Entry kOthers{ACL_OTHER, 4, 0};

Acl acl_of(std::initializer_list<Acl::Entry> entries) { return Acl(std::vector(entries)); }

TEST(Acl, IsValidOnlyWithEachEntryThatItNeedsOnce) {
  EXPECT_TRUE(acl_of({kOwner, kGroup, kOthers}).is_valid());
  EXPECT_TRUE(
      acl_of({kOwner, kGroup, kOthers, kMask, {ACL_USER, 7, 5}, {ACL_USER, 7, 4}}).is_valid());
  EXPECT_FALSE(acl_of({kOwner, kGroup}).is_valid());
  EXPECT_FALSE(acl_of({kOwner, kOwner, kGroup, kOthers}).is_valid());
  EXPECT_FALSE(acl_of({kOwner, kGroup, kOthers, {ACL_USER, 7, 5}}).is_valid());
  EXPECT_FALSE(acl_of({kOwner, kGroup, {ACL_OTHER, 8, 0}}).is_valid());
  EXPECT_FALSE(acl_of({kOwner, kGroup, kOthers, {0x40, 0, 0}}).is_valid());
}

TEST(Acl, GoesByTheFirstClassThatTheCallerIsIn) {
  constexpr uint32_t kFileGroup = 20;
  const Acl acl = acl_of({kOwner, kGroup, kOthers, kMask, {ACL_USER, 3, 1}, {ACL_GROUP, 5, 21}});
  EXPECT_TRUE(acl.allows({1, 21}, kFileGroup, X_OK));
  EXPECT_FALSE(acl.allows({1, 21}, kFileGroup, W_OK));
  EXPECT_FALSE(acl.allows({1, 21}, kFileGroup, R_OK));
  EXPECT_TRUE(acl.allows({2, 21}, kFileGroup, R_OK | X_OK));
  EXPECT_FALSE(acl.allows({2, kFileGroup}, kFileGroup, R_OK));
  EXPECT_TRUE(acl.allows({2, 22}, kFileGroup, R_OK));
  EXPECT_FALSE(acl.allows({2, 22}, kFileGroup, R_OK | X_OK));
}

}  // namespace
}  // namespace dedupfs::fs
