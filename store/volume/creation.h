#pragma once

#include <optional>

#include "store/base/error.h"
#include "store/format/format.h"

namespace dedupfs::store {

// Whether `store` is missing or empty. A lost+found does not count, so a whole disk can be a STORE.
bool is_vacant(const Path& store);

// Throws, naming the cause, unless `store` holds a volume's format.json.
void require_volume(const Path& store);

// Throws, naming what is there, unless `store` is vacant.
void require_vacant(const Path& store);

// What it takes to undo the making of a volume that is never used.
struct NewVolume {
  Path store;
  std::optional<std::filesystem::perms> mode_before;  // none if STORE itself is new

  void erase() const noexcept;
};

// Makes an empty volume, durably, in a vacant STORE. A failure leaves no trace.
NewVolume create_volume(Disk& disk, const Path& store, const Format& format, const Log& log);

// The same, where `fill` durably makes the catalog, and returns the format.
using FillStore = std::function<Format(const Layout&)>;
NewVolume create_store(Disk& disk, const Path& store, const Log& log, const FillStore& fill);
void create_catalog(Disk& disk, const Layout& layout);

}  // namespace dedupfs::store
