#include "store/publish/publish.h"

#include "store/check/pack_names.h"
#include "store/publish/copy_upload.h"
#include "store/remote/copy_listing.h"

namespace dedupfs::store {
namespace {

// After an outage the disk may be full of packs that wait, and uploading them makes room.
std::vector<OpenSpareCopy> take_copy_with_room(Volume& volume, Progress& progress) {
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
  const RemoteState state = remote_of(volume)->lease().state();
  const Reading tables = volume.catalog().read();
  return state.copies.empty() || !state.damaged_copies.empty() || volume.catalog().has_changes() ||
         state.copies.front().commit != tables->counters.commits;
}

// The stamp and the hold come before the copy: a pack that was removed earlier is not in it.
uint64_t publish(Volume& volume, Progress& progress) {
  Remote& remote = *remote_of(volume);
  const Stamp stamp = remote.lease().next_stamp();
  const UploadQueue::Hold hold(remote.uploads());
  const std::vector<OpenSpareCopy> spares = take_copy_with_room(volume, progress);
  remote.uploads().drain(progress);

  std::vector<CopyFile> chain = unstamped_files(spares);
  chain.back().stamp = stamp;
  const BucketCopy copy = remote.lease().begin_sending(chain);
  const CopyListing listing(remote.vault());
  const auto lacks = [&](const CopyFile& file, uint64_t part) {
    return listing.problem_with(file, part).has_value();
  };
  const uint64_t sent_bytes = send_parts(remote.vault(), copy.files(), spares, lacks, progress);
  remote.lease().keep_copy(copy);
  return sent_bytes;
}

void publish_first(const NewVolume& created, const VolumeOptions& options, Progress& progress) {
  try {
    Volume volume(created.store, options);
    publish(volume, progress);
    volume.close();
  } catch (...) {
    created.erase();
    throw;
  }
}

// The log is read around each deletion, since a bucket that has gone back would need these packs.
size_t delete_from_trash(Volume& volume, const std::vector<PackKey>& keys, Progress& progress) {
  Remote& remote = *remote_of(volume);
  if (!keys.empty() && volume.catalog().read()->packs.has_damaged_in_use()) {
    throw Damage(
        "unused packs stay in the bucket, since they may mend one that is damaged: run "
        "fsck.dedupfs -y, heal or delete the files that it still names, and run gc again");
  }
  size_t deleted = 0;
  for (const PackKey& key : keys) {
    // A crash may have left it waiting, and it must not arrive after it is deleted.
    if (remote.uploads().has_left_for_good(key.name)) {
      remote.lease().renew();
      remote.vault().bucket().remove(pack_object(key));
      remote.trash().forget(key);
      ++deleted;
    }
    progress.advance(0);
  }
  if (deleted > 0) {
    remote.lease().renew();
  }
  return deleted;
}

void empty_trash(Volume& volume, Progress& progress) {
  Remote& remote = *remote_of(volume);
  delete_from_trash(volume, remote.trash().unnamed_by(remote.lease().state().copies), progress);
}

void untrash_packs_in_use(Volume& volume) {
  Trash& trash = remote_of(volume)->trash();
  if (trash.all().empty()) {
    return;
  }
  volume.catalog().read()->packs.for_each([&](const Pack& pack) {
    if (pack.name && pack.live_bytes > 0) {
      trash.forget(pack.key());
    }
  });
}

void trash_strays(Volume& volume, Epoch end, Progress& progress) {
  Remote& remote = *remote_of(volume);
  if (end == Epoch{}) {
    return;
  }
  PackNames known(volume.catalog(), progress);
  remote.vault().bucket().list(kPacksPrefix, "", [&](const Listed& object) {
    const std::optional<PackKey> key = parse_pack_object(object.name);
    if (key && key->epoch < end && !known.id_of(key->name)) {
      remote.remove(*key);
    }
    progress.advance(0);
  });
}

}  // namespace dedupfs::store
