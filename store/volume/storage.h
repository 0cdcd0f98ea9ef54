#pragma once

#include "store/format/format.h"
#include "store/packs/pack_storage.h"
#include "store/remote/options.h"

namespace dedupfs::store {

// The one place that knows where a volume's packs can be.
std::unique_ptr<PackStorage> open_storage(const LocalDisk& local, const Format& format,
                                          const RemoteOptions& options);

}  // namespace dedupfs::store
