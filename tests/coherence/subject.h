#pragma once

#include <memory>

#include "tests/coherence/handle.h"
#include "tests/coherence/random.h"

namespace dedupfs::coherence {

// How much of what was written a file must still hold.
enum class Kept { kAll, kSynced };

// A file under test, with the record of what may be seen in it. The constructor does no I/O.
// Between `create` and `verify`, any threads may call at once. Whatever is wrong throws.
class Subject {
 public:
  Subject(Path path, uint64_t key) : path_(std::move(path)), key_(key) {}
  virtual ~Subject() = default;

  const Path& path() const { return path_; }

  // Leaves no trace of a reader, so that the first handle finds the file unused.
  virtual void create() = 0;

  // Turns a way to write into one that suits this file.
  virtual Way adapt(Way way, Random& random) const = 0;

  virtual void write(Handle& handle, Random& random) = 0;
  virtual void cut(Handle& handle, Random& random) = 0;
  virtual void check_read(Handle& handle, Random& random) const = 0;
  virtual void check_size(const Handle& handle, bool asks_filesystem) const = 0;

  // Reads the whole file through a new handle.
  void verify(Kept kept) const;

 protected:
  uint64_t key() const { return key_; }

 private:
  virtual void check_content(ByteView content, Kept kept) const = 0;

  const Path path_;
  const uint64_t key_;
};

using Subjects = std::vector<std::unique_ptr<Subject>>;

}  // namespace dedupfs::coherence
