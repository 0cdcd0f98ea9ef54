#include "tests/remote/bucket_volume.h"

namespace dedupfs::test {
namespace {

int error_of_attach(const store::RemoteOptions& options, store::AttachRules rules) {
  return error_of([&] { const TestVolume attached(options, rules); });
}

TEST(Ownership, OnlyAReleasedVolumeIsAttachedWithoutForce) {
  TestBucket bucket;
  TestVolume first(bucket.options(), Encryption::kOff);
  const TestBucket::Objects before = bucket.objects();
  EXPECT_EQ(error_of_attach(bucket.options(), kPolitely), EBUSY);
  EXPECT_EQ(bucket.objects(), before);
  first.close();

  TestVolume second(bucket.options(), kPolitely);
  EXPECT_EQ(error_of_attach(bucket.options(), kPolitely), EBUSY);
  EXPECT_EQ(error_of([&] { first.open(); }), ESTALE);
  second.crash();
  EXPECT_EQ(error_of_attach(bucket.options(), kPolitely), EBUSY);
}

TEST(Ownership, TheEarlierOwnerStopsAndKeepsWhatItHadTaken) {
  TestBucket bucket;
  Switch line;
  TestVolume first(bucket.options(line.hook()), Encryption::kOff);
  first.write("/stranded", random_bytes(20'000, 1));
  TestVolume second(bucket.options(), kByForce);
  const TestBucket::Objects before = bucket.objects();

  EXPECT_EQ(error_of([&] { first.filesystem().checkpoint(unwatched); }), ESTALE);
  EXPECT_EQ(error_of([&] { first.write("/more", bytes_of("x")); }), EROFS);
  first.crash();
  line.is_cut = true;
  EXPECT_EQ(error_of([&] { first.open(); }), ESTALE);
  first.open(store::Access::kReadOnly);
  EXPECT_EQ(first.read("/stranded"), random_bytes(20'000, 1));
  EXPECT_EQ(bucket.objects(), before);
}

TEST(Ownership, AnOldCopyOfStoreIsRefused) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.close();
  const TempDirectory saved;
  copy_tree(volume.layout().root, saved.path() / "store");
  volume.open();
  volume.write("/newer", bytes_of("x"));
  volume.close();
  copy_tree(saved.path() / "store", volume.layout().root);
  EXPECT_EQ(error_of([&] { volume.open(); }), ESTALE);
}

// The earlier owner sleeps before each of its requests in turn, while another takes over and works.
TEST(Ownership, AStalledOwnerDoesNoHarmWhereverItWakes) {
  for (int served = 0, has_stalled = 1; has_stalled != 0; ++served) {
    SCOPED_TRACE(served);
    TestBucket bucket;
    std::atomic<int> left = INT_MAX;
    std::unique_ptr<TestVolume> second;
    Contents expected;
    const auto hook = [&](Request, const std::string&) {
      if (left-- == 0) {
        second = std::make_unique<TestVolume>(uncached(bucket.options()), kByForce);
        second->write("/again", random_bytes(30'000, 2));
        expected = second->contents();
        second->checkpoint();
      }
      return Fate::kServed;
    };
    TestVolume first(uncached(bucket.options(hook)), Encryption::kOff);
    first.write("/kept", random_bytes(10'000, 1));
    first.write("/removed", random_bytes(30'000, 2));
    first.checkpoint();

    left = served;
    first.remove("/removed");
    first.write("/new", random_bytes(10'000, 3));
    EXPECT_THAT(error_of([&] { first.gc(); }), testing::AnyOf(0, ESTALE));
    first.crash();
    has_stalled = second ? 1 : 0;
    if (second) {
      EXPECT_EQ(restored_from(bucket), expected);
      second->gc();
      EXPECT_EQ(bucket.names("packs/").size(), second->totals().packs);
      second->expect_clean();
      EXPECT_EQ(second->contents(), expected);
    }
  }
}

// The owner reclaims all that the attach has seen, before each of that one's requests in turn.
TEST(Ownership, AnAttachNeverStartsFromWhatTheOwnerHasDeletedMeanwhile) {
  for (int served = 0, has_raced = 1; has_raced != 0; ++served) {
    SCOPED_TRACE(served);
    TestBucket bucket;
    TestVolume first(bucket.options(), Encryption::kOff);
    first.write("/removed", random_bytes(30'000, 1));
    first.checkpoint();
    std::atomic<int> left = served;
    const auto hook = [&](Request, const std::string&) {
      if (left-- == 0) {
        first.remove("/removed");
        error_of([&] { first.gc(); });
      }
      return Fate::kServed;
    };
    std::optional<TestVolume> second;
    const int error = error_of([&] { second.emplace(bucket.options(hook), kByForce); });
    has_raced = left.exchange(-1) < 0 ? 1 : 0;
    if (error == 0) {
      second->expect_clean();
    } else {
      EXPECT_EQ(error_of([&] { first.checkpoint(); }), 0);
    }
    first.crash();
  }
}

TEST(Ownership, OfTwoAttachesAtOnceOneWins) {
  TestBucket bucket;
  TestVolume(bucket.options(), Encryption::kOff).close();
  std::optional<TestVolume> winner;
  const auto hook = [&](Request request, const std::string&) {
    if (request == Request::kPut && !winner) {
      winner.emplace(bucket.options(), kPolitely);
    }
    return Fate::kServed;
  };
  EXPECT_EQ(error_of_attach(bucket.options(hook), kPolitely), EBUSY);
  winner.value().write("/file", bytes_of("x"));
  EXPECT_EQ(error_of([&] { winner.value().checkpoint(); }), 0);
}

TEST(Ownership, APrefixInUseIsNotTakenForANewVolumeOrAnother) {
  TestBucket bucket;
  TestVolume first(bucket.options(), Encryption::kOff);
  const auto make = [&] { const TestVolume second(bucket.options(), Encryption::kOff); };
  EXPECT_EQ(error_of(make), EEXIST);

  bucket.change([](TestBucket::Objects& objects) { objects.clear(); });
  EXPECT_EQ(error_of([&] { first.checkpoint(); }), EREMOTEIO);
  make();
  const TestBucket::Objects before = bucket.objects();
  EXPECT_EQ(error_of([&] { first.checkpoint(); }), EREMOTEIO);
  EXPECT_EQ(bucket.objects(), before);
}

TEST(Ownership, AVolumeThatCouldOnlyBeReadIsNotTakenFromItsOwner) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  store::Format later = volume.core().volume().format();
  later.features["teleport"] = store::FeatureKind::kForWriting;
  volume.core().volume().storage().note_format(later);
  volume.close();
  const TestBucket::Objects before = bucket.objects();
  EXPECT_EQ(error_of_attach(bucket.options(), kPolitely), EROFS);
  EXPECT_EQ(bucket.objects(), before);
}

TEST(Ownership, AChangedPassphraseLeavesNoTraceOfTheOld) {
  TestBucket bucket;
  TestVolume volume(bucket.options(nullptr, "old"), Encryption::kOn);
  volume.write("/file", bytes_of("content"));
  change_passphrase(volume.core().volume(), [] { return "sesame"; });
  volume.close();
  EXPECT_EQ(error_of([&] { volume.open(); }), EKEYREJECTED);
  EXPECT_EQ(
      error_of_attach(bucket.options(nullptr, "old"), {.takes_over = true, .may_go_back = true}),
      EKEYREJECTED);
  EXPECT_EQ(restored_from(bucket).at("/file"), bytes_of("content"));
}

TEST(Ownership, AVolumeInTheClearDoesNotPassForAnEncryptedOne) {
  TestBucket bucket;
  TestVolume(bucket.options(), Encryption::kOff).close();
  EXPECT_EQ(error_of_attach(bucket.options(), {.expects_encryption = true}), EKEYREJECTED);
}

TEST(Readers, ChangeNothingAndKeepTheirMomentWhileTheOwnerGoesOn) {
  TestBucket bucket;
  TestVolume owner(bucket.options(), Encryption::kOff);
  owner.write("/first", random_bytes(50'000, 1));
  owner.checkpoint();
  const Contents then = owner.contents();
  std::atomic<int> changes = 0;
  const auto count_changes = [&](Request request, const std::string& /*name*/) {
    changes += request == Request::kPut || request == Request::kRemove ? 1 : 0;
    return Fate::kServed;
  };
  TestVolume reader(bucket.options(count_changes), kToRead);
  for (int round = 2; round < 5; ++round) {
    owner.write("/later", random_bytes(50'000, round));
    owner.checkpoint();
  }
  EXPECT_EQ(reader.contents(), then);
  reader.close();
  EXPECT_EQ(reader.fsck(store::Mandate::kFull).outcome, store::Outcome::kClean);
  EXPECT_EQ(error_of([&] { reader.open(); }), EROFS);
  EXPECT_EQ(changes, 0);
  EXPECT_EQ(TestVolume(bucket.options(), kToRead).contents(), owner.contents());
}

TEST(Readers, AreToldWhenTheOwnerHasReclaimedAPack) {
  TestBucket bucket;
  TestVolume owner(bucket.options(), Encryption::kOff);
  owner.write("/doomed", random_bytes(50'000, 1));
  owner.checkpoint();
  TestVolume reader(bucket.options(), kToRead);
  owner.remove("/doomed");
  owner.gc();
  EXPECT_THAT([&] { reader.read("/doomed"); },
              testing::ThrowsMessage<Damage>(HasSubstr("attach again")));
  reader.close();
  EXPECT_THAT(reader.fsck(store::Mandate::kFull).text, HasSubstr("attach again"));
}

}  // namespace
}  // namespace dedupfs::test
