#include "store/volume/parity_of.h"

namespace dedupfs::store {

ParityDirectory* parity_of(Volume& volume) {
  return dynamic_cast<ParityDirectory*>(&volume.storage());
}

void for_each_in_use(Volume& volume, const std::function<void(const Pack&)>& visit) {
  const auto next_after = [&](PackId id) { return volume.catalog().read()->packs.next(id); };
  for (auto pack = next_after({}); pack && parity_of(volume) != nullptr;
       pack = next_after(pack->id)) {
    if (pack->name && pack->live_bytes > 0) {
      visit(*pack);
    }
  }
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
