#include "store/objects/directory_bucket.h"
#include "tests/mirror/fixture.h"

namespace dedupfs::test {
namespace {

using store::Location;

TEST(Address, OfADirectoryOrAnSshServerIsReadAndKept) {
  EXPECT_EQ(Location::parse_any("/no/such/../place/", "").url(), "/no/place");
  EXPECT_EQ(Location::parse_any("sftp://me@host:22/~/a b/", "").url(), "sftp://me@host:22/~/a%20b");
  for (const char* text :
       {"/no/a%20b", "/no/\xff\n\"", "./a:b", "sftp://host/a%25b", "sftp://host/"}) {
    const Location location = Location::parse_any(text, "");
    EXPECT_EQ(Location::parse_any(location.stored_url(), ""), location) << text;
  }
  for (const char* text : {"", "host:path", "ftp://host/path", "s3://bucket", "sftp://host",
                           "sftp://me:secret@host/path", "sftp:///path", "sftp://host/a%00"}) {
    EXPECT_THROW(Location::parse_any(text, ""), std::invalid_argument) << text;
  }
  EXPECT_THROW(Location::parse_any("/path", "http://host"), std::invalid_argument);
}

class Directory : public Mirror {
 protected:
  std::unique_ptr<store::Bucket> open() {
    return std::make_unique<store::DirectoryBucket>(Location::parse_any(dest, ""), disk);
  }

  store::MirrorRules to_directory() {
    store::MirrorRules given = rules();
    given.remote.connect = [this](const Location&) { return open(); };
    given.keep_days = 0;
    return given;
  }

  std::optional<Contents> restored_from_directory() {
    bucket.load_from(dest);
    std::optional<Contents> found;
    runs_without(ENOENT, [&] { found = restored(); });
    return found;
  }

  const TempDirectory top;
  const Path dest = top.path() / "disk/mirror";
  TestDisk disk;
};

TEST_F(Directory, ThatIsNotMountedTakesNothingAndHasLostNothing) {
  const std::unique_ptr<store::Bucket> place = open();
  create_directories(dest / "lost+found");
  EXPECT_THROW(place->put("packs/one", bytes_of("one")), store::Outage);
  EXPECT_THROW(place->get("packs/one", 0, 3), store::Outage);
  place->prepare({"packs/"});
  EXPECT_EQ(place->get("packs/one", 0, 3), std::nullopt);
  place->put("packs/one", bytes_of("one"));
  EXPECT_EQ(place->get("packs/one", 1, 9), bytes_of("ne"));
  EXPECT_EQ(place->get("packs/one", 5, 9), Bytes());
}

TEST_F(Directory, HoldsTheOldStateOrTheNewAfterAPowerCutAtAnyCall) {
  std::optional<Contents> old_state;
  for (const int first : {0, 20}) {
    add_files(first, 20);
    remove_files(first / 20, 20, 3);
    const Contents new_state = all_of(volume);
    for (int calls = 0, error = EIO; error != 0 && !HasFailure(); ++calls) {
      SCOPED_TRACE(calls);
      std::atomic<int> left = calls;
      disk.set_hook([&](auto, auto) { return --left < 0 ? TestDisk::kNeverMade : 0; });
      store::MirrorRules given = to_directory();
      given.starts_again = true;
      error = error_of([&] { mirror(given); });
      disk.set_hook(nullptr);
      disk.cut_power(top.path(), calls);
      const std::optional<Contents> found = restored_from_directory();
      EXPECT_TRUE(found == new_state || (error != 0 && found == old_state));
    }
    old_state = new_state;
  }
  for (const auto& [path, bytes] : load_tree(dest)) {
    EXPECT_THAT(path.native(), testing::Not(HasSubstr("draft")));
  }
}

}  // namespace
}  // namespace dedupfs::test
