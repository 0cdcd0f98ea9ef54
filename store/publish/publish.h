#pragma once

#include "store/base/progress.h"
#include "store/remote/remote.h"
#include "store/remote/standing.h"
#include "store/volume/creation.h"
#include "store/volume/volume.h"

// Bringing a volume's bucket up to date. The volume must have one, and goes on working meanwhile.
// One thread at a time may call. Each throws ESTALE if the volume has a new owner.
namespace dedupfs::store {

// Null if it has none.
inline Remote* remote_of(Volume& volume) { return dynamic_cast<Remote*>(&volume.storage()); }

// Whether the catalog has changes that the newest copy in the bucket lacks, or a kept copy is known
// to be damaged. Any thread may call.
bool bucket_is_behind(Volume& volume);

// Commits, and uploads a copy of that commit after every pack that it names. Returns how many
// bytes of the copy the bucket lacked.
uint64_t publish(Volume& volume, Progress& progress);

// The same for a STORE that has just been made, which a failure erases.
void publish_first(const NewVolume& created, const VolumeOptions& options, Progress& progress);

// Returns how many it has deleted from the bucket. Throws Damage instead while a pack in use is
// known to be damaged, since its records may have been moved there from these.
size_t delete_from_trash(Volume& volume, const std::vector<PackKey>& keys, Progress& progress);

// Deletes the packs in the trash that no kept copy names, oldest first.
void empty_trash(Volume& volume, Progress& progress);

// For a catalog that is older than the trash, as after a partial restore of STORE.
void untrash_packs_in_use(Volume& volume);

// Puts in the trash the packs of epochs below `end` that the catalog does not know. The present
// epoch may be among them only while nothing is written.
void trash_strays(Volume& volume, Epoch end, Progress& progress);

}  // namespace dedupfs::store
