#pragma once

#include <map>
#include <set>

#include "fs/data/open_file.h"
#include "fs/filesystem.h"
#include "store/publish/ownership.h"
#include "store/repair/repair.h"
#include "tests/support/data.h"
#include "tests/support/files.h"
#include "tests/support/test_disk.h"

namespace dedupfs::test {

using Contents = std::map<std::string, Bytes>;

inline store::Progress unwatched;

// Chunks of 2 to 8 KiB, so that small files have many.
store::Format small_chunks();

// The errno of what `work` throws, or 0.
int error_of(const std::function<void()>& work);

struct Report : store::Findings {
  void problem(const std::string& description) override { text += description + '\n'; }
  void repaired(const std::string& action) override { text += action + '\n'; }
  void damaged_file(const store::DamagedFile& file) override { damaged[file.path] = file.ranges; }
  std::set<std::string> damaged_paths() const;

  store::Outcome outcome = store::Outcome::kClean;
  std::string text;
  std::map<std::string, std::vector<store::DamagedFile::Range>> damaged;
};

// Cancels long work at that step.
class StopAfter : public store::Progress {
 public:
  explicit StopAfter(int steps) : steps_(steps) {}
  void advance(uint64_t /*bytes*/) override {
    if (--steps_ == 0) {
      throw Error(ECANCELED);
    }
  }

 private:
  int steps_;
};

// An open file that holds its node, as the kernel would.
class Handle {
 public:
  Handle(fs::Core& core, fs::Node held);
  Handle(Handle&&) = default;
  ~Handle();

  fs::Node node() const { return node_; }
  fs::OpenFile* operator->() { return file_.get(); }

 private:
  fs::Core& core_;
  const fs::Node node_;
  std::unique_ptr<fs::OpenFile> file_;
};

// A volume in a temporary directory, used without a mount. Paths start with a slash. Nothing is
// reclaimed unless the test asks.
class TestVolume {
 public:
  explicit TestVolume(const store::Format& format = small_chunks());

  // In a bucket: a new volume, and one that is there already.
  TestVolume(store::RemoteOptions remote, store::Encryption encryption);
  TestVolume(store::RemoteOptions remote, store::AttachRules rules);

  const store::Layout& layout() const { return layout_; }
  const Path& top() const { return directory_.path(); }
  TestDisk& disk() { return disk_; }
  fs::Filesystem& filesystem() { return *filesystem_; }
  fs::Reclaimer& reclaimer() { return filesystem_->reclaimer(); }
  fs::Core& core() { return filesystem_->core(); }
  store::VolumeOptions options(store::Access access = store::Access::kReadWrite);
  std::string logged();

  void open(store::Access access = store::Access::kReadWrite);
  bool is_open() const { return filesystem_ != nullptr; }
  void open_with_upkeep(std::chrono::milliseconds pack_idle_time);
  void close();

  // The daemon dies, and then perhaps the machine, with what was not synced.
  void kill() { filesystem_.reset(); }
  void crash(uint64_t seed = 0);

  void reopen();

  // These two need it closed.
  Report fsck(store::Mandate mandate = store::Mandate::kNone,
              store::Depth depth = store::Depth::kData);
  void run_sql(const std::string& statements);

  // Closes it, expects fsck to find nothing, and opens it again.
  void expect_clean();

  fs::Node at(std::string_view path);
  bool exists(std::string_view path);
  fs::Inode inode(std::string_view path);
  void make(std::string_view path, uint32_t mode, std::string_view target = {});
  void link(std::string_view from, std::string_view to);
  void remove(std::string_view path);
  void rename(std::string_view from, std::string_view to, unsigned flags = 0);
  void clone(std::string_view from, std::string_view to);

  // Creates the file if need be.
  Handle open_file(std::string_view path);
  void write(std::string_view path, ByteView bytes, uint64_t offset = 0);
  Bytes read(std::string_view path);
  Bytes read(fs::Node node, uint64_t offset, uint64_t length);

  // Every regular file below `top`, by its path from there.
  Contents contents(std::string_view top = "/");

  store::Pin put(ByteView chunk) {
    store::Room room = core().admit({chunk.size()});
    return core().volume().chunk_writer().put(room, chunk);
  }

  void sync() { core().committer().sync_all(); }
  void checkpoint();

  // Seals and moves the open pack by a commit that is only in the WAL, as during a spare copy.
  void seal_without_folding();
  void gc();
  store::Totals totals();
  std::vector<store::Chunk> chunks_of(std::string_view path);
  Path pack_file(const store::Chunk& chunk);
  static Path parity_file(const Path& pack) { return pack.native() + ".parity"; }

  // Beyond healing: its pack loses its parity too.
  void damage(const store::Chunk& chunk);

 private:
  std::pair<fs::Node, std::string_view> split(std::string_view path);
  std::optional<fs::Node> find_and_hold(fs::Node directory, std::string_view name);

  const store::RemoteOptions remote_;
  const TempDirectory directory_;
  const store::Layout layout_{directory_.path() / "store"};
  TestDisk disk_;
  std::mutex log_mutex_;
  std::string logged_;
  std::unique_ptr<fs::Filesystem> filesystem_;
};

}  // namespace dedupfs::test
