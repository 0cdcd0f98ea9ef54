#pragma once

#include <optional>

#include "store/error.h"
#include "store/format.h"

namespace dedupfs::store {

// Whether `store` is missing or empty. A lost+found does not count, so a whole disk can be a STORE.
bool is_vacant(const Path& store);

// Throws, naming the cause, unless `store` holds a volume's format.json.
void require_volume(const Path& store);

// What it takes to undo the making of a volume that is never used.
struct NewVolume {
  Path store;
  std::optional<std::filesystem::perms> mode_before;  // none if STORE itself is new

  void erase() const noexcept;
};

// Makes an empty volume, durably, in a vacant STORE. A failure leaves no trace.
NewVolume create_volume(Disk& disk, const Path& store, const Format& format, const Log& log);

}  // namespace dedupfs::store
