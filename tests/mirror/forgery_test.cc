#include "tests/support/forgery.h"

#include "tests/mirror/rot.h"

// Records whose checksums hold, and whose bytes are wrong.
namespace dedupfs::test {
namespace {

TEST_F(Rot, ThatIsForgedInAMirrorInTheClearIsNeverReturned) {
  volume.write("/file", text_bytes(1000, 1));
  volume.sync();
  forge(volume, "/file", Forgery::kRaw);
  mirror();
  TestVolume target;
  restore_into(target);
  EXPECT_EQ(error_of([&] { target.read("/file"); }), EIO);

  lose(pack_of("/file"));
  heal();
  EXPECT_EQ(error_of([&] { volume.read("/file"); }), EIO);
}

TEST_F(Rot, ThatIsForgedIsDistrustedBeforeItsPackIsBack) {
  volume.write("/file", text_bytes(1000, 1));
  volume.sync();
  forge(volume, "/file", Forgery::kRaw);
  mirror();
  const Path pack = pack_of("/file");
  const Path marker = volume.layout().distrust_marker();
  lose(pack);
  std::optional<bool> was_marked;
  volume.disk().set_hook([&](TestDisk::Call call, const std::string& path) {
    if (call == TestDisk::Call::kRename && path == pack && !was_marked) {
      was_marked = exists(marker);
    }
    return 0;
  });
  heal();
  volume.disk().set_hook(nullptr);
  EXPECT_EQ(was_marked, true);
}

TEST_F(Rot, ThatIsForgedInAMirrorIsFoundByVerifying) {
  volume.write("/file", text_bytes(1000, 1));
  volume.sync();
  forge(volume, "/file", Forgery::kRaw);
  mirror();
  store::MirrorRules verifying = rules();
  verifying.verifies = true;
  volume.core().volume().chunk_reader().distrust_checksums();
  EXPECT_THAT(failure_of([&] { mirror(verifying); }), HasSubstr("has lost data"));
}

TEST_F(Rot, ThatIsForgedInADeltaIsFoundThoughOnlyTheMirrorHasItsBase) {
  for (const bool is_forged : {false, true}) {
    const Bytes text = random_bytes(1000, is_forged ? 1 : 2);
    volume.write("/base", text);
    volume.sync();
    volume.core().volume().seal_and_commit();
    volume.write("/delta", text_bytes(1000, is_forged ? 3 : 4));
    volume.sync();
    const store::Chunk base = volume.chunks_of("/base").at(0);
    const store::Chunk chunk = volume.chunks_of("/delta").at(0);
    const Bytes frame =
        store::compress(is_forged ? text : volume.read("/delta"), text, 3, 2000).value();
    store::Room room = volume.core().admit({chunk.length});
    volume.core().volume().chunk_writer().replace(room, chunk,
                                                  {.address = chunk.address,
                                                   .codec = store::Codec::kDelta,
                                                   .chunk_length = chunk.length,
                                                   .base = base.address,
                                                   .payload = frame},
                                                  base.id);
    mirror();
    volume.remove("/delta");
    volume.remove("/base");
    volume.gc();
    mirror();
    EXPECT_EQ(verify().lost_objects, is_forged ? 1 : 0);
  }
}

TEST_F(Rot, ThatIsForgedInStoreIsNotSentAndANewCopyCuresIt) {
  add_files(0, 10);
  const Contents expected = all_of(volume);
  forge(volume, "/3", Forgery::kRaw);
  volume.core().volume().chunk_reader().distrust_checksums();
  EXPECT_THAT(failure_of([&] { mirror(); }), HasSubstr("has lost data"));
  volume.write("/3", expected.at("/3"));
  mirror();
  EXPECT_SAME(restored(), expected);
}

TEST_F(Rot, IsSuspectedInEveryStateOnceADistrustedStoreHasSent) {
  volume.write("/file", text_bytes(1000, 1));
  volume.sync();
  forge(volume, "/file", Forgery::kRaw);
  store::MirrorRules encrypted = rules();
  encrypted.is_encrypted = true;
  const int64_t first_s = mirror(encrypted).at_s;
  volume.core().volume().chunk_reader().distrust_checksums();
  add_files(0, 1);
  mirror(encrypted);

  TestVolume target;
  restore_into(target, {.at_s = first_s});
  EXPECT_EQ(error_of([&] { target.read("/file"); }), EIO);
  for (const store::AttachRules how : {kToRead, kPolitely, kByForce}) {
    TestVolume attached(bucket.options(), how);
    EXPECT_EQ(error_of([&] { attached.read("/file"); }), EIO);
  }
}

}  // namespace
}  // namespace dedupfs::test
