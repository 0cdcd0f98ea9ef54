#pragma once

#include <CLI/App.hpp>
#include <functional>
#include <string>

#include "store/base/error.h"

namespace dedupfs::tools {

// What all commands share: --help, --version, and failing with one line on standard error.
class Command {
 public:
  struct ExitCodes {
    int failure = 1;
    int usage = 2;
  };

  Command(const std::string& name, const std::string& description);
  Command(const std::string& name, const std::string& description, ExitCodes exit_codes);

  CLI::App& options() { return app_; }

  // Parses the arguments, then returns what `body` returns, or the exit code for what it throws.
  // std::invalid_argument is a usage error: one that the command line alone shows.
  int run(int argc, const char* const* argv, const std::function<int()>& body) noexcept;

  // Writes "NAME: line" to standard error.
  void complain(std::string_view line) const;
  Log log() const {
    return [this](std::string_view line) { complain(line); };
  }

 private:
  // Returns false if it has printed the help or the version, and nothing else is to be done.
  bool parse(int argc, const char* const* argv);

  CLI::App app_;
  ExitCodes exit_codes_;
};

// An option whose value is a decimal number in a range. The parser's own would take "010" for
// eight, and the "" of an unset shell variable for zero.
CLI::Option* add_count(CLI::App& app, const std::string& name, uint32_t& count,
                       const std::string& description, uint32_t lowest = 0,
                       uint32_t highest = UINT32_MAX);

}  // namespace dedupfs::tools
