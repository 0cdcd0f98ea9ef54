#include "tests/support/test_volume.h"

#include <gtest/gtest.h>

#include "fs/tree/attributes.h"
#include "fs/tree/lookup.h"
#include "fs/tree/names.h"
#include "fs/tree/rename.h"
#include "fs/versions/clone.h"
#include "fs/walk.h"
#include "store/packs/pack_directory.h"
#include "store/volume/creation.h"

namespace dedupfs::test {
namespace {

store::Location nowhere() { return store::Location::parse("s3://test", "http://127.0.0.1:1"); }

}  // namespace

store::Format small_chunks() {
  static const chunker::Params params =
      chunker::resolve({.min_len = 2 * kKiB, .avg_len = 4 * kKiB, .max_len = 8 * kKiB});
  store::Format format = store::new_format();
  format.chunker = params;
  return format;
}

int error_of(const std::function<void()>& work) {
  try {
    work();
    return 0;
  } catch (const Error& error) {
    return error.code();
  }
}

std::set<std::string> Report::damaged_paths() const {
  std::set<std::string> paths;
  for (const auto& [path, ranges] : damaged) {
    paths.insert(path);
  }
  return paths;
}

Handle::Handle(fs::Core& core, fs::Node held)
    : core_(core),
      node_(held),
      file_(std::make_unique<fs::OpenFile>(core, held, store::Access::kReadWrite)) {}

Handle::~Handle() {
  if (std::exchange(file_, nullptr)) {
    core_.lifetimes().forget(node_, 1);
  }
}

TestVolume::TestVolume(const store::Format& format) {
  create_volume(disk_, layout_.root, format, [](std::string_view) {});
  open();
}

TestVolume::TestVolume(store::RemoteOptions remote, store::Encryption encryption)
    : remote_(std::move(remote)) {
  create_remote_volume(layout_.root, small_chunks(), nowhere(), encryption,
                       options(store::Access::kReadWrite));
  open();
}

TestVolume::TestVolume(store::RemoteOptions remote, store::AttachRules rules)
    : remote_(std::move(remote)) {
  attach_volume(layout_.root, nowhere(), rules, options(store::Access::kReadWrite), unwatched);
  if (std::filesystem::exists(layout_.repair_marker())) {
    fsck(store::Mandate::kFull);
  }
  open(rules.only_reads ? store::Access::kReadOnly : store::Access::kReadWrite);
}

store::VolumeOptions TestVolume::options(store::Access access) {
  const auto log = [this](std::string_view line) {
    const std::lock_guard lock(log_mutex_);
    logged_.append(line) += '\n';
  };
  return {.access = access, .cache_bytes = kMiB, .log = log, .disk = &disk_, .remote = remote_};
}

std::string TestVolume::logged() {
  const std::lock_guard lock(log_mutex_);
  return logged_;
}

void TestVolume::open(store::Access access) {
  filesystem_ = std::make_unique<fs::Filesystem>(
      layout_.root, fs::Options{options(access), fs::AtimeRule::kNever, false});
}

void TestVolume::open_with_upkeep(std::chrono::milliseconds pack_idle_time) {
  filesystem_ = std::make_unique<fs::Filesystem>(
      layout_.root, fs::Options{.volume = options(), .pack_idle_time = pack_idle_time});
}

void TestVolume::close() {
  if (const std::unique_ptr<fs::Filesystem> closing = std::move(filesystem_)) {
    closing->close();
  }
}

void TestVolume::crash(uint64_t seed) {
  kill();
  disk_.cut_power(top(), seed);
}

void TestVolume::reopen() {
  close();
  open();
}

Report TestVolume::fsck(store::Mandate mandate, store::Depth depth) {
  Report report;
  report.outcome =
      check_and_repair(layout_.root, options(store::Access::kReadWrite), depth, mandate, report);
  return report;
}

void TestVolume::run_sql(const std::string& statements) {
  store::Database database(disk_, layout_.catalog(), store::Access::kReadWrite, kMiB);
  remove_file(disk_, layout_.page_sum());
  database.run_script(statements);
  database.close();
}

void TestVolume::expect_clean() {
  close();
  const Report report = fsck();
  EXPECT_EQ(report.outcome, store::Outcome::kClean) << report.text;
  open();
}

std::pair<fs::Node, std::string_view> TestVolume::split(std::string_view path) {
  const size_t slash = path.rfind('/');
  return {at(path.substr(0, slash)), path.substr(slash + 1)};
}

std::optional<fs::Node> TestVolume::find_and_hold(fs::Node directory, std::string_view name) {
  const std::optional<fs::Attributes> found = lookup(core(), directory, name);
  return found ? std::optional(found->node) : std::nullopt;
}

fs::Node TestVolume::at(std::string_view path) {
  if (path.size() <= 1) {
    return {};
  }
  const auto [directory, name] = split(path);
  const std::optional<fs::Node> node = find_and_hold(directory, name);
  if (!node) {
    throw Error(ENOENT, std::string(path) + " does not exist");
  }
  core().lifetimes().forget(*node, 1);
  return *node;
}

bool TestVolume::exists(std::string_view path) {
  return runs_without(ENOENT, [&] { at(path); });
}

fs::Inode TestVolume::inode(std::string_view path) {
  return get_attributes(core(), at(path)).inode;
}

void TestVolume::make(std::string_view path, uint32_t mode, std::string_view target) {
  const auto [directory, name] = split(path);
  const fs::Attributes made = create(core(), {}, directory, name, {.mode = mode, .target = target});
  core().lifetimes().forget(made.node, 1);
}

void TestVolume::link(std::string_view from, std::string_view to) {
  const auto [directory, name] = split(to);
  core().lifetimes().forget(fs::link(core(), at(from), directory, name).node, 1);
}

void TestVolume::remove(std::string_view path) {
  const auto [directory, name] = split(path);
  (inode(path).is_directory() ? fs::remove_directory : fs::unlink)(core(), directory, name);
}

void TestVolume::rename(std::string_view from, std::string_view to, unsigned flags) {
  const auto [from_directory, from_name] = split(from);
  const auto [to_directory, to_name] = split(to);
  fs::rename(core(), {}, {from_directory, from_name}, {to_directory, to_name}, flags);
}

void TestVolume::clone(std::string_view from, std::string_view to) {
  const auto [directory, name] = split(to);
  fs::clone(core(), at(from), directory, name, unwatched);
}

Handle TestVolume::open_file(std::string_view path) {
  const auto [directory, name] = split(path);
  const std::optional<fs::Node> found = find_and_hold(directory, name);
  return {core(), found ? *found : create(core(), {}, directory, name, {S_IFREG | 0644}).node};
}

void TestVolume::write(std::string_view path, ByteView bytes, uint64_t offset) {
  Handle file = open_file(path);
  for (size_t done = 0; done < bytes.size(); done += kMiB) {
    file->write(offset + done, bytes.subspan(done, std::min<size_t>(kMiB, bytes.size() - done)));
  }
}

Bytes TestVolume::read(std::string_view path) {
  return read(at(path), 0, inode(path).size_bytes + 1);
}

Bytes TestVolume::read(fs::Node node, uint64_t offset, uint64_t length) {
  return fs::OpenFile(core(), node, store::Access::kReadOnly).read(offset, length).joined();
}

Contents TestVolume::contents(std::string_view top) {
  Contents contents;
  walk(core(), at(top), unwatched, [&](const fs::Visit& visit) {
    const auto& [node, inode, is_provisional] = visit.attributes;
    if (inode.is_regular()) {
      contents[std::string(visit.path)] = read(node, 0, inode.size_bytes + 1);
    }
  });
  return contents;
}

void TestVolume::seal_without_folding() {
  const store::Catalog::Still still(core().volume().catalog(), [] {});
  core().volume().seal_and_commit();
}

void TestVolume::checkpoint() {
  sync();
  filesystem_->checkpoint(unwatched);
}

void TestVolume::gc() { filesystem_->collect_garbage(unwatched); }

store::Totals TestVolume::totals() {
  core().files().store_all();
  return core().read()->counters.totals;
}

std::vector<store::Chunk> TestVolume::chunks_of(std::string_view path) {
  core().files().store_all();
  std::vector<store::Chunk> chunks;
  for_each_extent(core(), at(path), unwatched, [&](const store::Extent& extent) {
    chunks.push_back(core().read()->chunks.get(extent.chunk));
  });
  return chunks;
}

Path TestVolume::pack_file(const store::Chunk& chunk) {
  const store::Pack pack = core().read()->packs.get(chunk.place.pack);
  return pack.name ? Path(store::PackDirectory(disk_, layout_.chunks()).path_of(*pack.name))
                   : layout_.open_pack(pack.id);
}

void TestVolume::damage(const store::Chunk& chunk) {
  std::filesystem::remove(parity_file(pack_file(chunk)));
  flip_bit(pack_file(chunk), chunk.place.offset + chunk.place.length - 1);
}

}  // namespace dedupfs::test
