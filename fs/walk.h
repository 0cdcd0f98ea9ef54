#pragma once

#include "fs/core.h"
#include "store/base/progress.h"

// Going through a file or a tree in short steps, so that a live mount is not kept waiting. The
// visitors are called with no lock held.
namespace dedupfs::fs {

void for_each_extent(Tree& tree, Node file, store::Progress& progress,
                     const std::function<void(const store::Extent&)>& visit);

struct Visit {
  const Attributes& attributes;
  std::string_view path;  // from the top, for which it is empty; each name follows a slash
  size_t depth;

  std::string_view name() const { return path.substr(path.rfind('/') + 1); }
};

// Visits `top` and all below it, each directory before what it holds.
void walk(Tree& tree, Node top, store::Progress& progress,
          const std::function<void(const Visit&)>& visit);

// Remembers something about each file that a walk has met, for as long as it has further names.
template <typename Note>
class HardLinks {
 public:
  void note(const Attributes& file, Note note) {
    if (!file.inode.is_directory() && file.inode.links > 1) {
      files_[file.node.serial()] = {std::move(note), file.inode.links - 1};
    }
  }

  // Call it once for each name.
  std::optional<Note> find(const Attributes& file) {
    const auto found = files_.find(file.node.serial());
    if (found == files_.end()) {
      return std::nullopt;
    }
    Note note = found->second.note;
    if (--found->second.names_left == 0) {
      files_.erase(found);
    }
    return note;
  }

 private:
  struct File {
    Note note;
    uint32_t names_left;
  };

  std::unordered_map<uint64_t, File> files_;
};

}  // namespace dedupfs::fs
