#pragma once

#include "store/disk/descriptor.h"
#include "store/error.h"
#include "store/layout.h"

namespace dedupfs::store {

// Keeps a STORE to one process. It is two flocks, which die with the process and write nothing:
// one on STORE for as long as the holder may touch it, and one on chunks/ that the holder drops
// when it starts to finish. Others wait for a finishing holder, and are refused by a busy one.
class StoreLock {
 public:
  // Throws EBUSY if the STORE is in use. `log` hears of a long wait.
  StoreLock(const Layout& layout, const Log& log);

  // Tells other processes that the STORE will be free soon, so that they wait for it.
  void announce_finishing() { busy_ = Descriptor(); }

  // Whether the STORE is there, and no process has it.
  static bool is_free(const Layout& layout);

  // Returns once no process is finishing with the STORE, or false if its holder is still busy.
  static bool wait_until_free(const Layout& layout, const Log& log);

 private:
  Descriptor owner_;
  Descriptor busy_;
};

}  // namespace dedupfs::store
