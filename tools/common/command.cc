#include "tools/common/command.h"

#include <fmt/core.h>

#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <csignal>
#include <cstdio>
#include <sstream>

#include "tools/common/printable.h"
#include "tools/common/sizes.h"

namespace dedupfs::tools {

Command::Command(const std::string& name, const std::string& description)
    : Command(name, description, ExitCodes{}) {}

Command::Command(const std::string& name, const std::string& description, ExitCodes exit_codes)
    : app_(description, name), exit_codes_(exit_codes) {
  app_.set_version_flag("-V,--version", name + " " DEDUPFS_VERSION);
}

int Command::run(int argc, const char* const* argv, const std::function<int()>& body) noexcept {
  // A parent may have left it ignored, and then no child's exit status could be had.
  std::signal(SIGCHLD, SIG_DFL);
  try {
    const int status = parse(argc, argv) ? body() : 0;
    throw_errno_if(std::fflush(stdout) != 0, "write to", "standard output");
    return status;
  } catch (const CLI::ParseError& error) {
    // A mistyped word also leaves something missing, which the parser notices first.
    std::string unknown;
    for (const std::string& word : app_.remaining(true)) {
      unknown.append(" ").append(word);
    }
    complain((unknown.empty() ? error.what() : "not understood:" + unknown) + " (see --help)");
    return exit_codes_.usage;
  } catch (const std::invalid_argument& error) {
    complain(error.what());
    return exit_codes_.usage;
  } catch (const std::exception& error) {
    complain(error.what());
    return exit_codes_.failure;
  }
}

bool Command::parse(int argc, const char* const* argv) {
  try {
    app_.parse(argc, argv);
    return true;
  } catch (const CLI::Success& help_or_version) {
    std::ostringstream text;
    app_.exit(help_or_version, text);
    fmt::print("{}", text.str());
    return false;
  }
}

void Command::complain(std::string_view line) const {
  std::fprintf(stderr, "%s: %s\n", app_.get_name().c_str(), printable(line).c_str());
}

CLI::Option* add_count(CLI::App& app, const std::string& name, uint32_t& count,
                       const std::string& description, uint32_t lowest, uint32_t highest) {
  const auto take = [=, &count](const CLI::results_t& values) {
    count = parse_count(name, values.at(0), lowest, highest);
    return true;
  };
  return app.add_option(name, take, description)->type_name("N");
}

}  // namespace dedupfs::tools
