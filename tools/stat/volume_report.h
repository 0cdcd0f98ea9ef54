#pragma once

#include "tools/control/client.h"

namespace dedupfs::tools {

// The figures for a whole volume, under the keys that --json prints.
Json volume_figures(Client& client);

void print_volume_report(const Json& figures);

}  // namespace dedupfs::tools
