#include "store/volume/storage.h"

#include "store/packs/parity_directory.h"
#include "store/remote/remote.h"

namespace dedupfs::store {

std::unique_ptr<PackStorage> open_storage(const LocalDisk& local, const Format& format,
                                          const RemoteOptions& options) {
  if (format.is_remote) {
    return std::make_unique<Remote>(local, format, options);
  }
  return std::make_unique<ParityDirectory>(local, format.parity());
}

}  // namespace dedupfs::store
