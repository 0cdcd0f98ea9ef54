#pragma once

#include <sys/stat.h>

#include <functional>
#include <optional>
#include <random>

#include "tests/support/files.h"

// What a disk may forget when the power fails. A sync of a file covers its bytes and its size, and
// one of a directory its names. A rename happens whole or not at all.
namespace dedupfs::test {

// A tree of files by their relative paths. A directory has no bytes.
using Image = std::map<Path, std::optional<Bytes>>;

// Makes the directory hold just that. A file named `reserve` keeps its size.
void lay_out(const Image& image, const Path& directory);

// One change that has not been synced: to names, or else to a file.
struct Change {
  struct Name {
    ino_t directory;
    std::string name;
    ino_t before;  // 0 for none
    ino_t after;
  };

  std::vector<Name> names;

  ino_t file = 0;
  uint64_t offset = 0;
  uint64_t size_before = 0;
  Bytes before;
  std::optional<Bytes> written;  // none if it was resized, to `offset`
};

// Bytes that a failed sync has dropped. Reads still show them, but the disk keeps what it had there
// until they are written again.
struct Dropped {
  std::vector<std::optional<uint8_t>> on_disk;  // by offset
};

// A tree at one moment, with the changes in it that have not been synced.
class Moment {
 public:
  // Seed 0 forgets all of them, and 1 none. With others, some survive, and writes are torn.
  Image after_power_cut(uint64_t seed) const;

 private:
  friend class Unsynced;

  void load(const Path& path);
  void undo(const Change& change);
  void redo(const Change& change, const std::function<bool()>& keeps_sector);
  void list(ino_t directory, const Path& path, Image& image) const;

  ino_t top_ = 0;
  std::map<ino_t, Bytes> files_;
  std::map<ino_t, std::map<std::string, ino_t>> directories_;
  std::vector<Change> changes_;
  std::map<ino_t, Dropped> dropped_;
};

// Keeps track of those changes. Not thread-safe.
class Unsynced {
 public:
  // Call these just before the change.
  void note_write(int fd, uint64_t offset, ByteView bytes);
  void note_resize(int fd, uint64_t size_bytes);

  // Runs `call`, which may change what these paths lead to.
  int change_names(const std::vector<Path>& paths, const std::function<int()>& call);

  void note_sync(int fd);
  void note_failed_sync(int fd);
  void clear();

  Moment moment(const Path& top) const;

 private:
  ino_t hold(const Path& path);
  void note_change(int fd, uint64_t offset, uint64_t length, std::optional<Bytes> written);

  std::vector<Change> changes_;
  std::map<ino_t, Dropped> dropped_;

  // These keep what has been removed readable, and its number from being used again.
  std::map<ino_t, store::Descriptor> held_;
};

}  // namespace dedupfs::test
