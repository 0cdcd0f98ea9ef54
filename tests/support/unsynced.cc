#include "tests/support/unsynced.h"

#include <fcntl.h>

#include <set>

namespace dedupfs::test {
namespace {

constexpr uint64_t kSectorBytes = 512;

Path path_of(int fd) { return "/proc/self/fd/" + std::to_string(fd); }

// 0 if it is missing.
ino_t number_of(const Path& path) {
  struct stat status {};
  return ::stat(path.c_str(), &status) == 0 ? status.st_ino : 0;
}

// Its content is of no interest, and large.
bool is_reserve(const Path& path) { return path.filename() == "reserve"; }

// A change of a name cannot last without the earlier changes of that name.
void add_earlier_names(const std::vector<Change>& changes, std::vector<bool>& chosen) {
  std::set<std::pair<ino_t, std::string>> needed;
  for (size_t i = changes.size(); i-- > 0;) {
    for (const Change::Name& name : changes[i].names) {
      chosen[i] = chosen[i] || needed.contains({name.directory, name.name});
    }
    for (const Change::Name& name : changes[i].names) {
      if (chosen[i]) {
        needed.emplace(name.directory, name.name);
      }
    }
  }
}

}  // namespace

void lay_out(const Image& image, const Path& directory) {
  std::vector<Path> unwanted;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(directory)) {
    if (!image.contains(entry.path().lexically_relative(directory))) {
      unwanted.push_back(entry.path());
    }
  }
  for (const Path& path : unwanted) {
    remove_all(path);
  }
  for (const auto& [name, bytes] : image) {
    const Path path = directory / name;
    if (!bytes) {
      create_directory(path);
    } else if (!exists(path) || (!is_reserve(path) && load(path) != *bytes)) {
      // Not by truncating, which ext4 follows with a flush.
      remove(path);
      store::File(store::Disk::system(), path, O_WRONLY | O_CREAT).write(0, *bytes);
    }
  }
}

Image Moment::after_power_cut(uint64_t seed) const {
  std::mt19937_64 random(seed);
  const auto percent = [&](uint64_t chance) { return random() % 100 < chance; };
  const auto any_chance = [&] {
    return seed < 2 ? 100 * seed : std::array{0, 50, 85, 100}[random() % 4];
  };
  const uint64_t chance_of_name = any_chance();
  const uint64_t chance_of_sector = seed < 2 || percent(60) ? 100 : 80;
  std::map<ino_t, uint64_t> chance_of_file;
  std::vector<bool> survives;
  for (const Change& change : changes_) {
    const uint64_t chance = chance_of_file.try_emplace(change.file, any_chance()).first->second;
    survives.push_back(percent(change.file != 0 ? chance : chance_of_name));
  }
  add_earlier_names(changes_, survives);

  Moment cut = *this;
  std::for_each(changes_.rbegin(), changes_.rend(), [&](const Change& each) { cut.undo(each); });
  for (const auto& [file, dropped] : dropped_) {
    Bytes& bytes = cut.files_.at(file);
    for (size_t i = 0; i < std::min(bytes.size(), dropped.on_disk.size()); ++i) {
      bytes[i] = dropped.on_disk[i].value_or(bytes[i]);
    }
  }
  for (size_t i = 0; i < changes_.size(); ++i) {
    if (survives[i]) {
      cut.redo(changes_[i], [&] { return percent(chance_of_sector); });
    }
  }
  Image image;
  cut.list(top_, "", image);
  return image;
}

void Moment::load(const Path& path) {
  const ino_t number = number_of(path);
  if (files_.contains(number) || directories_.contains(number)) {
    return;
  }
  if (!is_directory(path)) {
    files_[number] = is_reserve(path) ? Bytes() : test::load(path);
    return;
  }
  auto& names = directories_[number];
  for (const auto& entry : std::filesystem::directory_iterator(path)) {
    names[entry.path().filename()] = number_of(entry.path());
    load(entry.path());
  }
}

void Moment::undo(const Change& change) {
  for (const Change::Name& name : change.names) {
    directories_[name.directory][name.name] = name.before;
  }
  if (change.file != 0) {
    Bytes& bytes = files_[change.file];
    bytes.resize(change.size_before);
    std::ranges::copy(change.before,
                      bytes.begin() + std::min<uint64_t>(change.offset, bytes.size()));
  }
}

void Moment::redo(const Change& change, const std::function<bool()>& keeps_sector) {
  for (const Change::Name& name : change.names) {
    directories_[name.directory][name.name] = name.after;
  }
  if (change.file == 0) {
    return;
  }
  Bytes& bytes = files_[change.file];
  if (!change.written) {
    bytes.resize(change.offset);
    return;
  }
  const uint64_t end = change.offset + change.written->size();
  for (uint64_t from = change.offset, to = 0; from < end; from = to) {
    to = std::min(end, (from / kSectorBytes + 1) * kSectorBytes);
    if (keeps_sector()) {
      bytes.resize(std::max<uint64_t>(bytes.size(), to));
      std::copy_n(&(*change.written)[from - change.offset], to - from, &bytes[from]);
    }
  }
}

void Moment::list(ino_t directory, const Path& path, Image& image) const {
  for (const auto& [name, number] : directories_.at(directory)) {
    if (directories_.contains(number)) {
      image[path / name] = std::nullopt;
      list(number, path / name, image);
    } else if (number != 0) {
      image[path / name] = files_.at(number);
    }
  }
}

void Unsynced::note_write(int fd, uint64_t offset, ByteView bytes) {
  note_change(fd, offset, bytes.size(), Bytes(bytes.begin(), bytes.end()));
}

void Unsynced::note_resize(int fd, uint64_t size_bytes) {
  if (!is_reserve(read_symlink(path_of(fd)))) {
    note_change(fd, size_bytes, UINT64_MAX, std::nullopt);
  }
}

void Unsynced::note_change(int fd, uint64_t offset, uint64_t length, std::optional<Bytes> written) {
  const ino_t file = hold(path_of(fd));
  const uint64_t size_bytes = file_size(path_of(fd));
  Bytes before(std::min(length, size_bytes - std::min(size_bytes, offset)));
  store::Disk::system().pread(held_.at(file).get(), before, offset);
  changes_.push_back({{}, file, offset, size_bytes, std::move(before), std::move(written)});
}

int Unsynced::change_names(const std::vector<Path>& paths, const std::function<int()>& call) {
  Change change;
  for (const Path& path : paths) {
    change.names.push_back({hold(path.parent_path()), path.filename(), hold(path)});
  }
  const int result = call();
  const int code = errno;
  for (size_t i = 0; i < paths.size(); ++i) {
    change.names[i].after = hold(paths[i]);
  }
  if (change.names.front().before != change.names.front().after) {
    changes_.push_back(std::move(change));
  }
  errno = code;
  return result;
}

void Unsynced::note_sync(int fd) {
  const ino_t synced = number_of(path_of(fd));
  std::vector<bool> lasts;
  for (const Change& change : changes_) {
    const auto is_in_it = [&](const Change::Name& name) { return name.directory == synced; };
    lasts.push_back(change.file == synced || std::ranges::any_of(change.names, is_in_it));
  }
  add_earlier_names(changes_, lasts);

  std::vector<Change> left;
  std::set<ino_t> needed;
  for (const auto& [file, dropped] : dropped_) {
    needed.insert(file);
  }
  for (size_t i = 0; i < changes_.size(); ++i) {
    if (const auto found = dropped_.find(changes_[i].file); lasts[i] && found != dropped_.end()) {
      auto& on_disk = found->second.on_disk;
      const uint64_t begin = changes_[i].offset;
      const uint64_t end = changes_[i].written ? begin + changes_[i].written->size() : UINT64_MAX;
      for (uint64_t at = begin; at < std::min<uint64_t>(end, on_disk.size()); ++at) {
        on_disk[at].reset();
      }
    } else if (!lasts[i]) {
      needed.insert(changes_[i].file);
      for (const Change::Name& name : changes_[i].names) {
        needed.insert({name.directory, name.before, name.after});
      }
      left.push_back(std::move(changes_[i]));
    }
  }
  changes_ = std::move(left);
  std::erase_if(held_, [&](const auto& entry) { return !needed.contains(entry.first); });
}

void Unsynced::note_failed_sync(int fd) {
  const ino_t file = number_of(path_of(fd));
  for (const Change& change : changes_) {
    if (change.file == file && change.written) {
      auto& on_disk = dropped_[file].on_disk;
      on_disk.resize(std::max<uint64_t>(on_disk.size(), change.offset + change.written->size()));
      for (size_t i = 0; i < change.written->size(); ++i) {
        std::optional<uint8_t>& byte = on_disk[change.offset + i];
        byte = byte.value_or(i < change.before.size() ? change.before[i] : 0);
      }
    }
  }
  std::erase_if(changes_, [&](const Change& change) { return change.file == file; });
}

void Unsynced::clear() {
  dropped_.clear();
  changes_.clear();
  held_.clear();
}

Moment Unsynced::moment(const Path& top) const {
  Moment moment;
  moment.top_ = number_of(top);
  moment.load(top);
  for (const auto& [number, fd] : held_) {
    moment.load(path_of(fd.get()));
  }
  moment.changes_ = changes_;
  moment.dropped_ = dropped_;
  return moment;
}

ino_t Unsynced::hold(const Path& path) {
  const ino_t number = number_of(path);
  if (number != 0 && !held_.contains(number)) {
    held_.emplace(number, ::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  }
  return number;
}

}  // namespace dedupfs::test
