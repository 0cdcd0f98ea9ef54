#include "store/publish/publish.h"

#include "store/check/pack_names.h"
#include "store/volume/spare_copies.h"

namespace dedupfs::store {
namespace {

// After an outage the disk may be full of packs that wait, and uploading them makes room.
OpenSpareCopy take_copy_with_room(Volume& volume, Progress& progress) {
  try {
    return take_sealed_copy(volume, progress);
  } catch (const Error& error) {
    if (error.code() != ENOSPC) {
      throw;
    }
  }
  remote_of(volume)->uploads().drain(progress);
  return take_sealed_copy(volume, progress);
}

}  // namespace

bool bucket_is_behind(Volume& volume) {
  const std::vector<BucketCopy> copies = remote_of(volume)->lease().state().copies;
  const Reading tables = volume.catalog().read();
  return copies.empty() || volume.catalog().has_changes() ||
         copies.front().commit != tables->counters.commits;
}

// The stamp and the hold come before the copy: a pack that was removed earlier is not in it.
void publish(Volume& volume, Progress& progress) {
  Remote& remote = *remote_of(volume);
  const Stamp stamp = remote.lease().next_stamp();
  const UploadQueue::Hold hold(remote.uploads());
  const OpenSpareCopy spare = take_copy_with_room(volume, progress);
  remote.uploads().drain(progress);

  const BucketCopy copy{stamp, spare.commit, spare.taken_s, spare.file.size_bytes()};
  progress.expect(copy.size_bytes);
  for (uint64_t offset = 0; offset < copy.size_bytes; offset += BucketCopy::kPartBytes) {
    const uint64_t length = std::min(BucketCopy::kPartBytes, copy.size_bytes - offset);
    remote.vault().put(copy_object(stamp, offset / BucketCopy::kPartBytes),
                       spare.file.read(offset, length));
    progress.advance(length);
  }
  remote.lease().keep_copy(copy);
}

void empty_trash(Volume& volume, Progress& progress) {
  Remote& remote = *remote_of(volume);
  for (const PackKey& key : remote.trash().unnamed_by(remote.lease().state().copies)) {
    // A crash may have left it waiting, and it must not arrive after it is deleted.
    if (!remote.uploads().holds(key.name)) {
      remote.lease().renew_if_old();
      remote.vault().bucket().remove(pack_object(key));
      remote.trash().forget(key);
    }
    progress.advance(0);
  }
}

void trash_strays(Volume& volume, Progress& progress) {
  Remote& remote = *remote_of(volume);
  if (remote.epoch() == Epoch{}) {
    return;
  }
  PackNames known(volume.catalog(), progress);
  remote.vault().bucket().list(kPacksPrefix, [&](const std::string& name, uint64_t /*size*/) {
    const std::optional<PackKey> key = parse_pack_object(name);
    if (key && key->epoch < remote.epoch() && !known.id_of(key->name)) {
      remote.remove(*key);
    }
    progress.advance(0);
  });
}

}  // namespace dedupfs::store
