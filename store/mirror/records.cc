#include "store/mirror/records.h"

#include <fcntl.h>

#include <map>
#include <sstream>

namespace dedupfs::store {

std::vector<RemoteState> list_mirrors(Disk& disk, const Layout& store) {
  std::vector<RemoteState> records;
  for (const Path& folder : list_if_readable(store.mirrors())) {
    runs_without(EIO, [&] {
      if (RemoteState state = read_remote_state(disk, {folder});
          state.mirror && state.mirror->id == folder.filename()) {
        records.push_back(std::move(state));
      }
    });
  }
  return records;
}

void write_record(Disk& disk, const Layout& store, const RemoteState& record) {
  const Layout own = record_of(store, record.mirror.value().id);
  make_directory_durably(disk, store.mirrors());
  make_directory_durably(disk, own.root);
  write_remote_state(disk, own, record);
}

std::vector<std::string> DamageMemo::names() const {
  std::vector<std::string> names;
  runs_without(ENOENT, [&] {
    const File file(disk_, path_, O_RDONLY);
    Bytes text(file.size_bytes());
    file.read_around_damage(0, text);
    std::istringstream lines{std::string(as_text(text))};
    for (std::string name; lines >> name;) {
      names.push_back(name);
    }
  });
  return names;
}

// The newline comes first, since the line before may be torn.
void DamageMemo::add(const std::string& name) {
  runs_without(ENOSPC, [&] {
    File file(disk_, path_, O_WRONLY | O_CREAT);
    file.write(file.size_bytes(), as_bytes('\n' + name));
    file.sync();
    sync_directory(disk_, path_.parent_path());
  });
}

void DamageMemo::keep_only(const std::vector<std::string>& names) {
  std::string text;
  for (const std::string& name : names) {
    text += '\n' + name;
  }
  if (names.empty()) {
    remove_file(disk_, path_);
  } else {
    runs_without(ENOSPC, [&] { replace_file(disk_, path_, as_bytes(text)); });
  }
}

size_t forget_mirrors(Disk& disk, const Layout& store, const Location& location) {
  size_t count = 0;
  for (const RemoteState& record : list_mirrors(disk, store)) {
    if (has_been_at(record, location)) {
      remove_all(record_of(store, record.mirror.value().id).root);
      sync_directory(disk, store.mirrors());
      ++count;
    }
  }
  return count;
}

std::vector<std::string> note_going_back(Disk& disk, const Layout& store, int64_t commit) {
  std::vector<std::string> urls;
  for (RemoteState& record : list_mirrors(disk, store)) {
    const auto is_later = [&](const CopyFile& file) { return file.commit > commit; };
    if (std::ranges::any_of(record.copies, is_later)) {
      record.is_superseded = true;
      write_record(disk, store, record);
      urls.push_back(record.location.url());
    }
  }
  return urls;
}

std::vector<MirrorAge> ages_of_mirrors(Disk& disk, const Layout& store) {
  std::map<std::string, MirrorAge> by_url;
  for (const RemoteState& record : list_mirrors(disk, store)) {
    const MirrorMark& mark = record.mirror.value();
    const MirrorAge age{record.location.url(), mark.inventory.has_value(), mark.at_s};
    MirrorAge& newest = by_url.try_emplace(age.url, age).first->second;
    newest = age.at_s > newest.at_s ? age : newest;
  }
  std::vector<MirrorAge> ages;
  ages.reserve(by_url.size());
  for (const auto& [url, age] : by_url) {
    ages.push_back(age);
  }
  return ages;
}

}  // namespace dedupfs::store
