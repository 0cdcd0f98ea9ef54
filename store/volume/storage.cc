#include "store/volume/storage.h"

#include "store/remote/remote.h"

namespace dedupfs::store {

std::unique_ptr<PackStorage> open_storage(const LocalDisk& local, const Format& format,
                                          const RemoteOptions& options) {
  if (format.is_remote) {
    return std::make_unique<Remote>(local, format, options);
  }
  return std::make_unique<PackDirectory>(local.disk, local.layout.chunks());
}

}  // namespace dedupfs::store
