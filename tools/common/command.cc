#include "tools/common/command.h"

#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <cstdio>

#include "store/error.h"
#include "tools/common/printable.h"

namespace dedupfs::tools {

Command::Command(const std::string& name, const std::string& description)
    : Command(name, description, ExitCodes{}) {}

Command::Command(const std::string& name, const std::string& description, ExitCodes exit_codes)
    : app_(description, name), exit_codes_(exit_codes) {
  app_.set_version_flag("-V,--version", name + " " DEDUPFS_VERSION);
}

int Command::run(int argc, const char* const* argv, const std::function<int()>& body) noexcept {
  try {
    app_.parse(argc, argv);
    const int status = body();
    if (std::fflush(stdout) != 0) {
      throw_errno("write to", "standard output");
    }
    return status;
  } catch (const CLI::Success& help_or_version) {
    return app_.exit(help_or_version);
  } catch (const CLI::ParseError& error) {
    // A mistyped word also leaves something missing, which the parser notices first.
    std::string unknown;
    for (const std::string& word : app_.remaining(true)) {
      unknown.append(" ").append(word);
    }
    complain((unknown.empty() ? error.what() : "not understood:" + unknown) + " (see --help)");
    return exit_codes_.usage;
  } catch (const std::exception& error) {
    complain(error.what());
    return exit_codes_.failure;
  }
}

void Command::complain(std::string_view line) const {
  std::fprintf(stderr, "%s: %s\n", app_.get_name().c_str(), printable(line).c_str());
}

}  // namespace dedupfs::tools
