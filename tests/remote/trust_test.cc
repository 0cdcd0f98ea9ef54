// The bucket loses, alters or refuses things, and no command may say that all is well.

#include "fs/upkeep/scrub.h"
#include "store/publish/mending.h"
#include "tests/remote/bucket_volume.h"

namespace dedupfs::test {
namespace {

using Objects = TestBucket::Objects;

void change_each(TestBucket& bucket, std::string_view prefix,
                 const std::function<void(Objects&, const std::string&)>& change) {
  for (const std::string& name : bucket.names(prefix)) {
    bucket.change([&](Objects& objects) { change(objects, name); });
  }
}

void lose(Objects& objects, const std::string& name) { objects.erase(name); }
void shorten(Objects& objects, const std::string& name) { objects.at(name).pop_back(); }
void garble(Objects& objects, const std::string& name) { objects.at(name).end()[-9] ^= 1; }

TEST(Trust, ACheckpointReplacesLostAndAlteredCopies) {
  for (const auto mishap : {lose, shorten, garble}) {
    TestBucket bucket;
    TestVolume volume(bucket.options(), Encryption::kOff);
    volume.write("/file", bytes_of("content"));
    volume.checkpoint();
    change_each(bucket, "catalogs/", mishap);
    volume.checkpoint();
    EXPECT_EQ(restored_from(bucket).at("/file"), bytes_of("content"));
  }
}

TEST(Trust, ACheckpointReplacesAnAlteredEntry) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.write("/file", bytes_of("content"));
  volume.checkpoint();
  change_each(bucket, "log/", garble);
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket).at("/file"), bytes_of("content"));
}

TEST(Trust, ACheckpointReplacesAnEntryWhoseKeyIsAltered) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOn);
  volume.write("/file", bytes_of("content"));
  volume.checkpoint();
  change_each(bucket, "log/", [](Objects& objects, const std::string& name) {
    uint8_t& digit = objects.at(name).at(as_text(objects.at(name)).find("salt") + 10);
    digit = digit == '0' ? '1' : '0';
  });
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket).at("/file"), bytes_of("content"));
}

TEST(Trust, WhatTheCacheHasOfALostOrArchivedPackIsUploadedAgain) {
  for (const bool is_archived : {false, true}) {
    TestBucket bucket;
    std::string archived;
    TestVolume volume(bucket.options([&](Request request, const std::string& name) {
      return request == Request::kGet && name == archived ? Fate::kArchived : Fate::kServed;
    }),
                      Encryption::kOff);
    volume.write("/uncached", random_bytes(600'000, 1));
    volume.sync();
    volume.write("/cached", random_bytes(20'000, 2));
    volume.close();
    remove_all(volume.layout().cache());
    volume.open();
    volume.read("/cached");
    if (is_archived) {
      archived = bucket.names("packs/").at(0);
      Report report;
      fs::scrub(volume.core(), report, unwatched);
      EXPECT_THAT(report.text, HasSubstr("archived"));
      volume.close();
    } else {
      change_each(bucket, "packs/", lose);
      EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EIO);
    }
    EXPECT_EQ(TestVolume(bucket.options(), kToRead).read("/cached"), random_bytes(20'000, 2));
    EXPECT_EQ(bucket.names("packs/").size(), is_archived ? 2 : 1);
  }
}

TEST(Trust, SavingOneLostPackDoesNotEvictAnother) {
  for (const auto& [by_scrub, is_cached_whole] :
       {std::pair(false, true), {false, false}, {true, true}}) {
    TestBucket bucket;
    store::RemoteOptions options = bucket.options();
    options.local_bytes = 21 * kMiB;
    TestVolume volume(options, Encryption::kOff);
    for (int i = 0; i < 5; ++i) {
      volume.write(fmt::format("/{}", i), random_bytes(4 * kMiB, i));
      volume.checkpoint();
    }
    volume.close();
    if (!is_cached_whole) {
      remove_all(volume.layout().cache());
    }
    volume.open();
    const Contents contents = volume.contents();
    volume.reopen();
    change_each(bucket, "packs/", lose);
    if (Report report; by_scrub) {
      fs::scrub(volume.core(), report, unwatched);
    }
    volume.checkpoint();
    EXPECT_TRUE(restored_from(bucket) == contents);
  }
}

TEST(Trust, ALostPackIsSavedFromTheCacheThoughTheBucketTakesNothingForNow) {
  TestBucket bucket;
  Trouble refusal{Request::kPut, "packs/", Fate::kOverQuota};
  TestVolume volume(bucket.options(refusal.hook()), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  volume.checkpoint();
  change_each(bucket, "packs/", lose);
  refusal.is_on = true;
  EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EREMOTEIO);
  EXPECT_FALSE(bucket_figures(volume).is_complete);
  volume.crash();
  remove_all(volume.layout().cache());
  refusal.is_on = false;
  volume.open();
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket).at("/file"), random_bytes(50'000, 1));
}

TEST(Trust, AnUnmountReplacesLostCopies) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.write("/file", bytes_of("content"));
  volume.reopen();
  change_each(bucket, "catalogs/", lose);
  volume.close();
  EXPECT_EQ(restored_from(bucket, kPolitely).at("/file"), bytes_of("content"));
}

TEST(Trust, FsckAndScrubFindBadCopiesAndFsckMendsThem) {
  for (const auto mishap : {lose, garble}) {
    TestBucket bucket;
    TestVolume volume(bucket.options(), Encryption::kOff);
    volume.write("/file", bytes_of("content"));
    volume.checkpoint();
    change_each(bucket, "catalogs/", mishap);
    Report scrubbed;
    fs::scrub(volume.core(), scrubbed, unwatched);
    EXPECT_THAT(scrubbed.text, HasSubstr("catalogs/"));
    EXPECT_FALSE(bucket_figures(volume).is_complete);
    volume.close();

    change_each(bucket, "catalogs/", mishap);
    EXPECT_EQ(volume.fsck().outcome, store::Outcome::kDamaged);
    EXPECT_EQ(volume.fsck(store::Mandate::kLossless).outcome, store::Outcome::kRepaired);
    EXPECT_EQ(restored_from(bucket, kPolitely).at("/file"), bytes_of("content"));
  }
}

TEST(Trust, ACheckpointSendsALostPackAgainFromTheCacheOrFails) {
  for (const auto mishap : {lose, shorten}) {
    for (const bool has_cache : {true, false}) {
      TestBucket bucket;
      TestVolume volume(has_cache ? bucket.options() : uncached(bucket.options()),
                        Encryption::kOff);
      volume.write("/file", random_bytes(50'000, 1));
      volume.checkpoint();
      change_each(bucket, "packs/", mishap);
      if (!has_cache) {
        EXPECT_THAT(message_of([&] { volume.checkpoint(); }), HasSubstr("damaged packs"));
        volume.write("/again", random_bytes(50'000, 1));
      }
      volume.checkpoint();
      EXPECT_EQ(restored_from(bucket).at("/file"), random_bytes(50'000, 1));
    }
  }
}

TEST(Trust, APackThatWasMissingOnlyForAMomentDoesNotFailACheckpoint) {
  TestBucket bucket;
  TestVolume volume(uncached(bucket.options()), Encryption::kOff);
  volume.write("/file", random_bytes(50'000, 1));
  volume.checkpoint();
  const Objects whole = bucket.objects();
  change_each(bucket, "packs/", lose);
  EXPECT_EQ(error_of([&] { volume.read("/file"); }), EIO);
  bucket.change([&](Objects& objects) { objects = whole; });
  volume.checkpoint();
  EXPECT_TRUE(bucket_figures(volume).is_complete);
}

TEST(Trust, AnEntryThatHoldsTheBytesOfAnEarlierOneIsReplaced) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOff);
  volume.write("/file", random_bytes(9000, 1));
  volume.checkpoint();
  const std::vector<std::string> log = bucket.names("log/");
  bucket.change([&](Objects& objects) { objects[log.back()] = objects[log.front()]; });
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket), volume.contents());
}

TEST(Trust, ALostPackThatIsHealedDuringACheckpointIsNotLeftInItsCopy) {
  TestBucket bucket;
  std::function<void()> during_upload;
  const auto hook = [&](Request request, const std::string& name) {
    if (request == Request::kPut && name.starts_with("catalogs/") && during_upload) {
      std::exchange(during_upload, nullptr)();
    }
    return Fate::kServed;
  };
  TestVolume volume(uncached(bucket.options(hook)), Encryption::kOff);
  volume.write("/file", random_bytes(20'000, 1));
  volume.checkpoint();
  change_each(bucket, "packs/", lose);
  EXPECT_EQ(error_of([&] { volume.read("/file"); }), EIO);
  during_upload = [&] {
    volume.write("/again", random_bytes(20'000, 1));
    volume.sync();
  };
  volume.checkpoint();
  EXPECT_EQ(restored_from(bucket).at("/file"), random_bytes(20'000, 1));
}

TEST(Trust, AFailedChangeOfPassphraseSaysWhichOneWorks) {
  // Only the requests at which the outcome turns, since each try takes several runs of scrypt.
  for (const auto& [kind, saying] :
       {std::tuple(Request::kList, "the old passphrase is still in force"),
        {Request::kPut, "the old passphrase still opens STORE, but keep each new one"},
        {Request::kRemove, "the new passphrase is in force"}}) {
    TestBucket bucket;
    std::atomic<int> left = INT_MAX;
    const auto hook = [&, kind = kind](Request request, const std::string&) {
      return request == kind && left-- == 0 ? Fate::kReplyLost : Fate::kServed;
    };
    TestVolume volume(bucket.options(hook, "old"), Encryption::kOn);
    left = 0;
    EXPECT_THAT(
        message_of([&] { change_passphrase(volume.core().volume(), [] { return "new"; }); }),
        HasSubstr(saying));
    volume.kill();
    EXPECT_EQ(error_of([&] { volume.open(); }), kind == Request::kRemove ? EKEYREJECTED : 0);
  }
}

TEST(Trust, AFailedChangeOfPassphraseAllowsForTheOneBefore) {
  TestBucket bucket;
  Trouble silence{Request::kPut, "log/", Fate::kReplyLost};
  TestVolume volume(bucket.options(silence.hook(), "old"), Encryption::kOn);
  const auto change = [&] { change_passphrase(volume.core().volume(), [] { return "new"; }); };
  silence.is_on = true;
  EXPECT_THAT(message_of(change), HasSubstr("keep each new one"));
  volume.disk().set_hook([](auto, const auto&) { return EIO; });
  EXPECT_THAT(message_of(change), HasSubstr("keep each new one"));
}

TEST(Trust, AChangeOfPassphraseFailsIfTheOldKeyStaysInTheBucket) {
  TestBucket bucket;
  TestVolume volume(bucket.options(), Encryption::kOn);
  change_each(bucket, "catalogs/", lose);
  EXPECT_THAT(message_of([&] { change_passphrase(volume.core().volume(), [] { return "new"; }); }),
              HasSubstr("keeps a key that the old one opens"));
}

TEST(Trust, FailingCopiesSayWhyAndDoNotPileUp) {
  for (const char* prefix : {"log/", "catalogs/"}) {
    for (const Fate fate : {Fate::kRefused, Fate::kReplyLost}) {
      TestBucket bucket;
      Trouble trouble{Request::kPut, prefix, fate};
      TestVolume volume(bucket.options(trouble.hook()), Encryption::kOff);
      volume.write("/file", bytes_of("content"));
      trouble.is_on = true;
      const uint64_t full_copy_bytes = bucket.bytes_in("catalogs/");
      for (int i = 0; i < 5; ++i) {
        EXPECT_EQ(error_of([&] { volume.checkpoint(); }), EREMOTEIO);
      }
      EXPECT_THAT(bucket_figures(volume).upload_failure, HasSubstr("the test"));
      EXPECT_LE(bucket.bytes_in("catalogs/"), 2 * full_copy_bytes);
      trouble.is_on = false;
      volume.checkpoint();
      EXPECT_EQ(bucket_figures(volume).upload_failure, "");
    }
  }
}

TEST(Trust, SalvagingWithAnEarlierPassphraseDoesNotGoBackToItsTime) {
  TestBucket bucket;
  Trouble refusal{Request::kRemove, "", Fate::kRefused, true};
  TestVolume volume(bucket.options(refusal.hook()), Encryption::kOn);
  volume.close();
  {
    store::Volume opened(volume.layout().root, volume.options());
    EXPECT_EQ(error_of([&] { change_passphrase(opened, [] { return "new"; }); }), EREMOTEIO);
    opened.close();
  }
  EXPECT_EQ(error_of([&] { restored_from(bucket, {.takes_over = true, .may_go_back = true}); }),
            EKEYREJECTED);
}

TEST(Trust, KeysThatCannotDeleteAreEnough) {
  TestBucket bucket;
  Trouble refusal{Request::kRemove, "", Fate::kRefused, true};
  TestVolume volume(bucket.options(refusal.hook()), Encryption::kOff);
  for (int i = 0; i < 4; ++i) {
    volume.write("/file", random_bytes(20'000, i));
    volume.checkpoint();
    volume.reopen();
  }
  EXPECT_EQ(error_of([&] { volume.gc(); }), EREMOTEIO);
  EXPECT_EQ(bucket_figures(volume).upload_failure, "");
  volume.expect_clean();
  volume.close();
  EXPECT_THAT(volume.logged(), HasSubstr("keeps what is no longer needed"));
  EXPECT_EQ(restored_from(bucket, kPolitely).at("/file"), random_bytes(20'000, 3));
}

}  // namespace
}  // namespace dedupfs::test
