#include "tools/chunk/command_line.h"
#include "tools/common/command.h"

int main(int argc, char** argv) {
  using namespace dedupfs::tools;

  Command command("dedupfs-chunk", "Runs dedupfs's chunkers by themselves, on your own data.");
  return command.run(argc, argv, add_verbs(command.options(), command.log()));
}
