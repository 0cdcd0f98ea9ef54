#include "store/publish/publish.h"

#include "store/check/pack_names.h"
#include "store/remote/copy_listing.h"
#include "store/volume/spare_copies.h"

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

uint64_t send_missing_parts(Vault& vault, const std::vector<CopyFile>& files,
                            const std::vector<OpenSpareCopy>& spares, Progress& progress) {
  const CopyListing listing(vault);
  std::vector<std::pair<size_t, uint64_t>> missing;
  uint64_t missing_bytes = 0;
  for (size_t i = 0; i < files.size(); ++i) {
    for (uint64_t part = 0; part < files[i].parts(); ++part) {
      if (listing.problem_with(files[i], part)) {
        missing.emplace_back(i, part);
        missing_bytes += files[i].part_bytes(part);
      }
    }
  }
  progress.expect(missing_bytes);
  for (const auto& [i, part] : missing) {
    vault.put(copy_object(files[i].stamp, part),
              spares[i].file.read(part * CopyFile::kPartBytes, files[i].part_bytes(part)));
    progress.advance(files[i].part_bytes(part));
  }
  return missing_bytes;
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

  std::vector<CopyFile> chain;
  chain.reserve(spares.size());
  for (const OpenSpareCopy& spare : spares) {
    chain.push_back({stamp, spare.commit, spare.taken_s, spare.file.size_bytes(), spare.id});
  }
  const BucketCopy copy = remote.lease().begin_sending(chain);
  const uint64_t sent_bytes = send_missing_parts(remote.vault(), copy.files(), spares, progress);
  remote.lease().keep_copy(copy);
  return sent_bytes;
}

size_t delete_from_trash(Volume& volume, const std::vector<PackKey>& keys, Progress& progress) {
  Remote& remote = *remote_of(volume);
  size_t deleted = 0;
  for (const PackKey& key : keys) {
    // A crash may have left it waiting, and it must not arrive after it is deleted.
    if (remote.uploads().has_left_for_good(key.name)) {
      remote.lease().renew_if_old();
      remote.vault().bucket().remove(pack_object(key));
      remote.trash().forget(key);
      ++deleted;
    }
    progress.advance(0);
  }
  return deleted;
}

void empty_trash(Volume& volume, Progress& progress) {
  Remote& remote = *remote_of(volume);
  delete_from_trash(volume, remote.trash().unnamed_by(remote.lease().state().copies), progress);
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
