#pragma once

#include "store/remote/vault.h"

namespace dedupfs::tools {

enum class Passphrase { kExisting, kNew };

// Reads `file` now, or if there is none, asks on the terminal when first called: twice, for a new
// one. `option` is how the user would have named a file.
store::AskPassphrase passphrase_from(const std::optional<std::string>& file,
                                     const std::string& option = "--passphrase-file",
                                     Passphrase kind = Passphrase::kExisting);

}  // namespace dedupfs::tools
