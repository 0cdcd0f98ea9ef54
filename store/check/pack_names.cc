#include "store/check/pack_names.h"

namespace dedupfs::store {

PackNames::PackNames(Catalog& catalog, Progress& progress)
    : scratch_(R"(
    CREATE TABLE names (name BLOB PRIMARY KEY, id INTEGER, listed_bytes INTEGER) WITHOUT ROWID)") {
  const auto next_after = [&](PackId id) { return catalog.read()->packs.next(id); };
  for (auto pack = next_after({}); pack; pack = next_after(pack->id)) {
    if (pack->name) {
      scratch_.run("INSERT OR IGNORE INTO names VALUES (?, ?, NULL)", *pack->name, pack->id);
    }
    progress.advance(0);
  }
}

std::optional<PackId> PackNames::id_of(const Digest& name) {
  return scratch_.value<PackId>("SELECT id FROM names WHERE name = ?", name);
}

bool PackNames::note_listed(const Digest& name, uint64_t size_bytes) {
  return scratch_.run("UPDATE names SET listed_bytes = ? WHERE name = ?", size_bytes, name) > 0;
}

bool PackNames::was_listed_whole(const Pack& pack) {
  return pack.name && scratch_.value<int>("SELECT 1 FROM names WHERE name = ? AND listed_bytes = ?",
                                          *pack.name, pack.size_bytes);
}

}  // namespace dedupfs::store
