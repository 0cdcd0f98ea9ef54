#include "store/packs/parity_directory.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>

#include "store/catalog/inode_table.h"
#include "store/packs/open_pack.h"
#include "store/packs/pack_reader.h"

namespace dedupfs::store {
namespace {

constexpr size_t kPatchedSectorsKept = 4096;
constexpr size_t kPatchesKept = 64;

// After this, sectors that could not be rebuilt get another try.
constexpr std::chrono::seconds kPatienceWithLoss(10);

Path draft_beside(const Path& path) { return path.native() + ".new"; }

struct FileBytes {
  Bytes bytes;
  bool is_readable = true;
};

// A file whose inode is damaged counts as there.
bool may_be_there(const Path& path) {
  std::error_code failure;
  return exists(path, failure) || failure;
}

std::optional<FileBytes> read_if_there(Disk& disk, const Path& path) {
  try {
    const File file(disk, path, O_RDONLY);
    FileBytes read{Bytes(std::min(file.size_bytes(), kMaxPackBytes))};
    read.is_readable = file.read_around_damage(0, read.bytes);
    return read;
  } catch (const Error& error) {
    if (error.code() == ENOENT) {
      return std::nullopt;
    }
    if (means_unreadable(error.code())) {
      return FileBytes{.is_readable = false};
    }
    throw;
  }
}

}  // namespace

ParityDirectory::ParityDirectory(const LocalDisk& local, std::optional<int> percent)
    : PackDirectory(local.disk, local.layout.chunks()),
      free_room_(local.cache_disk),
      log_(local.log),
      percent_(percent.value_or(-1)) {}

std::optional<int> ParityDirectory::percent() const {
  const int percent = percent_;
  return percent < 0 ? std::nullopt : std::optional(percent);
}

// A sync waits for the parity of all the packs that its commit names.
PackStorage::Traits ParityDirectory::traits() const {
  return percent_ > 0 ? Traits{.packs_per_commit = 4} : Traits();
}

void ParityDirectory::note_format(const Format& format) { percent_ = format.parity().value_or(-1); }

// The parity comes first, so that a crash leaves the pack where the next mount will put it again.
// The sync of the pack's name covers both.
void ParityDirectory::put(const Digest& name, const Path& file) {
  make_folder_for(name);
  try {
    runs_without(ENOSPC, [&] { write_parity(name, file); });
  } catch (const Error& error) {
    log_(fmt::format("{} has no parity for now: {}", describe(Pack{.name = name}), error.what()));
  }
  PackDirectory::put(name, file);
}

void ParityDirectory::put_back(const Digest& name, ByteView whole) {
  const Lock lock(mutex_);
  const Path path = path_of(name);
  make_folder_for(name);
  write_beside(path, whole);
  close_files();
  sync_directory(free_room_, path.parent_path());
}

void ParityDirectory::remove(const PackKey& key) {
  const Lock lock(mutex_);
  const Path parity = parity_path(key.name);
  for (const Path& path : {parity, draft_beside(parity), draft_beside(path_of(key.name))}) {
    if (may_be_there(path)) {
      free_room_.unlink(path.c_str());  // What stays is not needed, and `gc` tries again.
    }
  }
  PackDirectory::remove(key);
  forget_damage(key.name, true);
}

std::optional<Bytes> ParityDirectory::rebuild(const Pack& pack, uint64_t offset, size_t length) {
  const Digest name = pack.key().name;
  if (offset + length > pack.size_bytes || !may_be_there(parity_path(name))) {
    return std::nullopt;
  }
  const size_t first = offset / kSectorBytes;
  Bytes bytes(((offset + length + kSectorBytes - 1) / kSectorBytes - first) * kSectorBytes);
  const size_t in_pack = std::min(bytes.size(), pack.size_bytes - first * kSectorBytes);
  const Lock lock(mutex_);  // The bytes and the patch must be of the same file.
  try {
    File(free_room_, path_of(name), O_RDONLY)
        .read_around_damage(first * kSectorBytes, MutableByteView(bytes).first(in_pack));
  } catch (const Error& error) {
    if (error.code() != ENOENT && !means_unreadable(error.code())) {
      throw;
    }
  }
  // Returns the first sector that is still bad, if any.
  const auto apply = [&](const Patch& patch) -> std::optional<size_t> {
    for (size_t at = 0, sector = first; at < bytes.size(); at += kSectorBytes, ++sector) {
      if (const auto found = patch.sectors.find(sector); found != patch.sectors.end()) {
        std::ranges::copy(found->second, &bytes[at]);
      } else if (!patch.sums.holds(sector, ByteView(bytes).subspan(at, kSectorBytes))) {
        return sector;
      }
    }
    return std::nullopt;
  };

  const auto known = std::ranges::find(newest_patches_, name, &Patch::name);
  const std::optional<size_t> bad = known != newest_patches_.end() ? apply(*known) : first;
  if (bad && known != newest_patches_.end() && known->lost.contains(*bad) &&
      Clock::now() < known->made_at + kPatienceWithLoss) {
    return std::nullopt;
  }
  if (const Patch* patch = bad ? make_patch(pack) : nullptr;
      bad && (patch == nullptr || apply(*patch))) {
    return std::nullopt;
  }
  const auto begin = bytes.begin() + static_cast<ptrdiff_t>(offset % kSectorBytes);
  return Bytes(begin, begin + static_cast<ptrdiff_t>(length));
}

const ParityDirectory::Patch* ParityDirectory::make_patch(const Pack& pack) {
  const Digest name = pack.key().name;
  const Examined examined = read_and_mend(name);
  if (!examined.parity) {
    return nullptr;
  }
  note_rebuilt(name, examined);
  {
    const Lock lock(rebuilt_mutex_);
    met_[name] = pack.id;
  }
  std::erase_if(newest_patches_, [&](const Patch& patch) { return patch.name == name; });
  Patch patch{name, examined.parity->sums(), {}, examined.mending.lost};
  for (const size_t sector : examined.mending.rebuilt) {
    const ByteView rest = ByteView(examined.pack).subspan(sector * kSectorBytes);
    append(patch.sectors[sector], rest.first(std::min(kSectorBytes, rest.size())));
  }
  size_t sectors = patch.sectors.size();
  size_t patches = 1;
  std::erase_if(newest_patches_, [&](const Patch& older) {
    return (sectors += older.sectors.size()) > kPatchedSectorsKept || ++patches > kPatchesKept;
  });
  return &newest_patches_.emplace_front(std::move(patch));
}

void ParityDirectory::note_rebuilt(const Digest& name, const Examined& examined) {
  Lock lock(rebuilt_mutex_);
  uint64_t& counted = counted_bytes_[name];
  const uint64_t more = std::max(counted, examined.condition.rebuilt_bytes) - counted;
  if (more == 0) {
    return;
  }
  counted += more;
  rebuilt_ = {rebuilt_.bytes + more, Timestamp::now().seconds};
  lock.unlock();
  log_(fmt::format("rebuilt {} bytes of {} from its parity; its disk may be failing", more,
                   describe(Pack{.name = name})));
}

// Returns whether a read had met it.
bool ParityDirectory::forget_damage(const Digest& name, bool is_gone) {
  const Lock lock(rebuilt_mutex_);
  if (is_gone) {
    counted_bytes_.erase(name);
    given_up_.erase(name);
  }
  return met_.erase(name) > 0;
}

std::optional<Bytes> ParityDirectory::rebuild_all(const Digest& name) {
  const Lock lock(mutex_);
  Examined examined = read_and_mend(name);
  if (!examined.parity) {
    return std::nullopt;
  }
  note_rebuilt(name, examined);
  return std::move(examined.pack);
}

ParityDirectory::Condition ParityDirectory::examine_parity(const Pack& pack) {
  return read_parity(pack.key().name).condition;
}

ParityDirectory::Condition ParityDirectory::examine(const Pack& pack) {
  return read_and_mend(pack.key().name).condition;
}

ParityDirectory::Condition ParityDirectory::heal(const Pack& pack) {
  const Digest name = pack.key().name;
  const Path path = path_of(name);
  const Lock lock(mutex_);
  const Examined examined = read_and_mend(name);
  Condition condition = examined.condition;
  bool renews = false;
  try {
    if (condition.needs_rewriting) {
      note_rebuilt(name, examined);
      write_beside(path, examined.pack);
      close_files();
    }
    renews = condition.is_whole && (condition.damaged_parity_bytes > 0 || !has_wanted_parity(pack));
    if (renews) {
      write_parity(name, path);
    }
  } catch (const Error& error) {
    if (!means_damaged_inode(error.code())) {
      throw;
    }
    log_(error.what());
    condition.is_whole = false;
  }
  condition.damaged_parity_bytes = renews ? condition.damaged_parity_bytes : 0;
  if (condition.needs_rewriting || renews) {
    sync_directory(free_room_, path.parent_path());
  }
  if (condition.is_whole) {
    std::erase_if(newest_patches_, [&](const Patch& patch) { return patch.name == name; });
  }
  condition.was_met = forget_damage(name, condition.is_whole);
  return condition;
}

ParityDirectory::Examined ParityDirectory::read_parity(const Digest& name) {
  Examined examined;
  if (const std::optional<FileBytes> file = read_if_there(free_room_, parity_path(name))) {
    examined.parity = Parity::decode(name, file->bytes);
    examined.condition.damaged_parity_bytes =
        std::max(examined.parity ? examined.parity->damaged_bytes() : file->bytes.size(),
                 examined.parity && file->is_readable ? 0 : kSectorBytes);
  }
  return examined;
}

// A pack that is whole is right, whatever its parity says.
ParityDirectory::Examined ParityDirectory::read_and_mend(const Digest& name) {
  Examined examined = read_parity(name);
  FileBytes file = read_if_there(free_room_, path_of(name)).value_or(FileBytes());
  examined.pack = std::move(file.bytes);
  Condition& condition = examined.condition;
  condition.is_whole = is_whole_pack(name, examined.pack);
  condition.needs_rewriting = condition.is_whole && !file.is_readable;
  if (examined.parity && condition.is_whole && !examined.parity->fits(examined.pack)) {
    condition.damaged_parity_bytes = examined.parity->shape().file_bytes();
    examined.parity.reset();
  } else if (examined.parity && !condition.is_whole) {
    examined.mending = examined.parity->mend(examined.pack);
    condition.rebuilt_bytes = examined.mending.rebuilt.size() * kSectorBytes;
    condition.is_whole = condition.needs_rewriting = is_whole_pack(name, examined.pack);
  }
  // A sector that cannot be read may have held only zeros, or lain past the pack's end.
  if (condition.needs_rewriting) {
    condition.rebuilt_bytes = std::max<uint64_t>(condition.rebuilt_bytes, kSectorBytes);
  }
  return examined;
}

std::optional<ParityShape> ParityDirectory::wanted_shape(uint64_t pack_bytes,
                                                         uint64_t contents_bytes) const {
  const int percent = percent_;
  return percent > 0 && pack_bytes > 0 && pack_bytes <= kMaxPackBytes
             ? std::optional(
                   ParityShape::of(pack_bytes, is_full_pack(pack_bytes, contents_bytes), percent))
             : std::nullopt;
}

bool ParityDirectory::has_wanted_parity(const Pack& pack) const {
  const Digest name = pack.key().name;
  const auto shape = wanted_shape(pack.size_bytes, pack.size_bytes - pack.record_bytes);
  std::error_code missing;
  const uint64_t bytes = file_size(parity_path(name), missing);
  return !percent() || (shape ? !missing && bytes == shape->file_bytes() : bool(missing)) ||
         !may_be_there(path_of(name));
}

uint64_t ParityDirectory::parity_disk_bytes(const Pack& pack) const {
  return pack.name ? allocated_bytes(parity_path(*pack.name)) : 0;
}

void ParityDirectory::write_parity(const Digest& name, const Path& pack_file) {
  const File pack(free_room_, pack_file, O_RDONLY);
  const uint64_t pack_bytes = pack.size_bytes();
  const size_t trailer_bytes = std::min<uint64_t>(pack_bytes, kContentsTrailerBytes);
  const auto shape = wanted_shape(
      pack_bytes, contents_bytes(pack.read(pack_bytes - trailer_bytes, trailer_bytes)));
  if (shape) {
    write_beside(parity_path(name),
                 encode_parity(name, *shape, [&](uint64_t offset, MutableByteView row) {
                   pack.read_into(offset, row);
                 }));
  } else if (may_be_there(parity_path(name))) {
    remove_file(free_room_, parity_path(name));
  }
}

// A new file also lies on other sectors.
void ParityDirectory::write_beside(const Path& path, ByteView bytes) {
  File draft(free_room_, draft_beside(path), O_WRONLY | O_CREAT | O_TRUNC);
  try {
    draft.write(0, bytes);
    draft.sync();
    rename_file(free_room_, draft.path(), path);
  } catch (const Error&) {
    free_room_.unlink(draft.path().c_str());
    throw;
  }
}

void ParityDirectory::give_up_on(const Pack& pack) {
  const Lock lock(rebuilt_mutex_);
  given_up_.insert(pack.key().name);
}

bool ParityDirectory::is_given_up(const Pack& pack) {
  const Lock lock(rebuilt_mutex_);
  return given_up_.contains(pack.key().name);
}

std::set<PackId> ParityDirectory::met_damage() {
  const Lock lock(rebuilt_mutex_);
  std::set<PackId> ids;
  for (const auto& [name, id] : met_) {
    ids.insert(id);
  }
  return ids;
}

ParityDirectory::Rebuilt ParityDirectory::rebuilt() {
  const Lock lock(rebuilt_mutex_);
  return rebuilt_;
}

ParityDirectory::Rebuilt ParityDirectory::take_rebuilt() {
  const Lock lock(rebuilt_mutex_);
  return std::exchange(rebuilt_, {});
}

std::set<Digest> ParityDirectory::list_lone_parity() const {
  std::set<Digest> names;
  for (const Path& folder : list_directory(root())) {
    for (const Path& file : list_if_readable(folder)) {
      const std::optional<Digest> name = parse_digest(file.stem().native());
      if (name && file == parity_path(*name) && !may_be_there(path_of(*name))) {
        names.insert(*name);
      }
    }
  }
  return names;
}

}  // namespace dedupfs::store
