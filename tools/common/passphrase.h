#pragma once

#include "store/remote/vault.h"

namespace dedupfs::tools {

// One at most is given.
struct PassphraseSource {
  bool is_given() const { return file || command; }

  std::optional<std::string> file;
  std::optional<std::string> command;
};

enum class Passphrase { kExisting, kNew };

// Reads a file now, and runs a command when first called. With neither, it then asks on the
// terminal: twice, for a new one. `option` is how the user would have named a file.
store::AskPassphrase passphrase_from(const PassphraseSource& source,
                                     const std::string& option = "--passphrase-file",
                                     Passphrase kind = Passphrase::kExisting);

}  // namespace dedupfs::tools
