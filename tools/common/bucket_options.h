#pragma once

#include <CLI/App.hpp>

#include "store/remote/options.h"
#include "tools/common/passphrase.h"
#include "tools/common/settings.h"

// What commands are told about a volume's bucket. What they fill in must outlive parsing.
namespace dedupfs::tools {

// --PREFIXpassphrase-file and --PREFIXpassphrase-command.
std::vector<CLI::Option*> add_passphrase_options(CLI::App& app, PassphraseSource& source,
                                                 const std::string& description,
                                                 const std::string& prefix = "");

// One for each of a bucket's settings.
std::vector<CLI::Option*> add_bucket_options(CLI::App& app, VolumeSettings& settings);

// The bucket's settings among `given` go before those that the volume has.
store::RemoteOptions remote_options(store::AskPassphrase passphrase, VolumeSettings given = {});

}  // namespace dedupfs::tools
