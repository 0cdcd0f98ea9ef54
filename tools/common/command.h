#pragma once

#include <CLI/App.hpp>
#include <functional>
#include <string>

#include "store/error.h"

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
  int run(int argc, const char* const* argv, const std::function<int()>& body) noexcept;

  // Writes "NAME: line" to standard error.
  void complain(std::string_view line) const;
  Log log() const {
    return [this](std::string_view line) { complain(line); };
  }

 private:
  CLI::App app_;
  ExitCodes exit_codes_;
};

}  // namespace dedupfs::tools
