#include "fs/data/open_file.h"
#include "fs/tree/names.h"
#include "store/volume/creation.h"
#include "tests/support/data.h"
#include "tests/support/files.h"
#include "tests/support/test_disk.h"
#include "tools/control/service.h"

namespace {

using namespace dedupfs;

// A small volume with a directory and a file.
struct Target {
  Target() {
    create_volume(disk, directory.path(), store::new_format(), nullptr);
    filesystem.emplace(directory.path(),
                       fs::Options{.volume = {.disk = &disk}, .has_upkeep = false});
    fs::Core& core = filesystem->core();
    const fs::Node folder = create(core, {}, {}, "folder", {S_IFDIR | 0755}).node;
    const fs::Node file = create(core, {}, folder, "file", {S_IFREG | 0644}).node;
    fs::OpenFile(core, file, store::Access::kReadWrite).write(0, test::text_bytes(5000, 1));
    service.emplace(*filesystem);
  }

  // Clones of clones double it again and again.
  bool is_worn() {
    const store::Counters counters = filesystem->core().read()->counters;
    return counters.next_inode + counters.generation > 100;
  }

  const test::TempDirectory directory;
  test::TestDisk disk;
  std::optional<fs::Filesystem> filesystem;
  std::optional<tools::Service> service;
  int frames = 0;
};

}  // namespace

// Gives the input to a volume: as a request, and as a frame.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  static std::unique_ptr<Target> target;
  if (!target || target->is_worn() || ++target->frames > 5000) {
    target = std::make_unique<Target>();
  }
  const std::string_view input = as_text({data, size});
  store::Progress unwatched;
  // What follows a zero byte is the request's stream.
  const std::string_view request = input.substr(0, input.find('\0'));
  std::string part(input.substr(std::min(input.size(), request.size() + 1)));
  tools::Streams streams;
  streams.to_volume.push(part, {});
  streams.close();
  target->service->answer({request}, unwatched, streams);
  try {
    target->service->calls().exchange({input});
  } catch (const Error&) {
    // The frame was refused, as most are.
  }
  if (!target->filesystem->core().is_writable()) {
    __builtin_trap();
  }
  return 0;
}
