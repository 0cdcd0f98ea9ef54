#include "store/volume/parity_of.h"

namespace dedupfs::store {

ParityDirectory* parity_of(Volume& volume) {
  return dynamic_cast<ParityDirectory*>(&volume.storage());
}

bool is_in_place(Volume& volume, const Pack& pack) {
  return pack.name && !exists(volume.layout().open_pack(pack.id));
}

bool awaits_parity(Volume& volume, const Pack& pack) {
  ParityDirectory* directory = parity_of(volume);
  return directory != nullptr && pack.name && pack.live_bytes > 0 &&
         !directory->has_wanted_parity(pack) && !directory->is_given_up(pack);
}

}  // namespace dedupfs::store
