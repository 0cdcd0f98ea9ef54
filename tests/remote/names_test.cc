#include "store/remote/names.h"

#include <fmt/core.h>
#include <gtest/gtest.h>

#include "store/objects/replies.h"
#include "tests/support/test_volume.h"

namespace dedupfs::test {
namespace {

using store::Location;

TEST(Location, SplitsAUrlAndIgnoresSlashesAtTheEnds) {
  const Location location = Location::parse("s3://bucket/a/b.c/", "https://host:9000/");
  EXPECT_EQ(location.endpoint, "https://host:9000");
  EXPECT_EQ(location.bucket, "bucket");
  EXPECT_EQ(location.prefix, "a/b.c/");
  EXPECT_EQ(location.url(), "s3://bucket/a/b.c");
  EXPECT_EQ(Location::parse("s3://bucket", "http://[::1]").prefix, "");
}

TEST(Location, TakesAnyTextAsAPrefixAndGivesItBack) {
  for (const std::string prefix : {"a//c/", "../", "a c+%?#&/", "é\n/", "/", "a//", "./"}) {
    const Location location = Location::parse("s3://b/" + prefix, "http://host");
    EXPECT_EQ(location.prefix, prefix);
    EXPECT_EQ(Location::parse(location.url(), "http://host"), location);
  }
}

TEST(Location, RefusesWhatNoServerWouldTake) {
  for (const char* url :
       {"", "s3://", "s3:///a", "bucket/a", "s3://../a", "s3://a c", "s3://b/\xff"}) {
    EXPECT_THROW(Location::parse(url, "http://host"), std::invalid_argument) << url;
  }
  for (const char* endpoint : {"", "/", "host", "http://", "ftp://host", "http://a:b@host",
                               "http://host/path", "http://host?x", "http://host:port"}) {
    EXPECT_THROW(Location::parse("s3://b", endpoint), std::invalid_argument) << endpoint;
  }
}

TEST(ObjectNames, RoundTripAndSortLikeTheirStamps) {
  const store::Stamp first{Epoch{9}, 15, 0xabcd, 7};
  for (const store::Stamp& later : {first.next(), first.next_epoch()}) {
    EXPECT_LT(first, later);
    EXPECT_LT(entry_object(first), entry_object(later));
    EXPECT_EQ(store::parse_entry_object(entry_object(later)), later);
    EXPECT_EQ(store::parse_copy_object(copy_object(later, 300)), later);
  }
  const store::PackKey key{store::sha256({}), Epoch{3}};
  const store::PackKey parsed = store::parse_pack_object(pack_object(key)).value();
  EXPECT_EQ(parsed.name, key.name);
  EXPECT_EQ(parsed.epoch, key.epoch);
}

TEST(ObjectNames, OtherPeoplesObjectsAreNotTakenForOurs) {
  const std::string entry = entry_object(store::Stamp{});
  for (const std::string& name :
       {std::string("log/"), std::string("packs/000000-00"), entry + ".bak", "log/" + entry}) {
    EXPECT_FALSE(store::parse_entry_object(name) || store::parse_copy_object(name) ||
                 store::parse_pack_object(name))
        << name;
  }
}

TEST(Replies, OnlyAWholeListingIsOne) {
  const auto parse = [](std::string_view inside) {
    return store::parse_listing(
        as_bytes(fmt::format("<ListBucketResult>{}</ListBucketResult>", inside)));
  };
  const store::ListingPage page =
      parse(
          "<IsTruncated>true</IsTruncated><NextContinuationToken>a&amp;b</NextContinuationToken>"
          "<Contents><Key>k</Key><Size>5000000000</Size></Contents>")
          .value();
  EXPECT_EQ(page.next_token, "a&b");
  EXPECT_EQ(page.objects.at(0).size_bytes, 5'000'000'000U);
  EXPECT_TRUE(parse("<IsTruncated>false</IsTruncated>"));
  EXPECT_FALSE(parse("<IsTruncated>true</IsTruncated>"));
  EXPECT_FALSE(parse("<IsTruncated>false</IsTruncated><Contents>"));
  EXPECT_FALSE(store::parse_listing(as_bytes("<html>Please log in</html>")));
}

}  // namespace
}  // namespace dedupfs::test
