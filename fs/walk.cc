#include "fs/walk.h"

#include <deque>

#include "fs/tree/attributes.h"
#include "fs/tree/lookup.h"

namespace dedupfs::fs {
namespace {

constexpr size_t kExtentsPerLook = 256;
constexpr size_t kEntriesPerLook = 64;

struct OpenDirectory {
  Node node;
  size_t path_length;
  int64_t end;
  int64_t cookie = kDotDotCookie;
  std::deque<Listed> pending;
};

bool refill(Tree& tree, OpenDirectory& directory) {
  try {
    for (Listed& listed :
         list(tree, directory.node, directory.cookie, kEntriesPerLook, Hold::kNo, directory.end)) {
      directory.cookie = listed.cookie;
      directory.pending.push_back(std::move(listed));
    }
  } catch (const Error& error) {
    // A live directory may be removed while it is walked.
    if (error.code() != ESTALE || !directory.node.is_live()) {
      throw;
    }
  }
  return !directory.pending.empty();
}

}  // namespace

void for_each_extent(Tree& tree, Node file, store::Progress& progress,
                     const std::function<void(const store::Extent&)>& visit) {
  for (uint64_t offset = 0;;) {
    const std::vector<store::Extent> extents = tree.read()->extents.list(
        file.inode, offset, store::kEndOfFile, kExtentsPerLook, file.view);
    for (const store::Extent& extent : extents) {
      visit(extent);
    }
    if (extents.size() < kExtentsPerLook) {
      return;
    }
    offset = extents.back().end();
    progress.advance(0);
  }
}

void walk(Tree& tree, Node top, store::Progress& progress,
          const std::function<void(const Visit&)>& visit) {
  std::string path;
  std::vector<OpenDirectory> stack;
  const auto enter = [&](const Attributes& attributes) {
    visit({attributes, path, stack.size()});
    if (attributes.inode.is_directory()) {
      stack.push_back({attributes.node, path.size(), end_of_listing(tree, attributes.node)});
    }
    progress.advance(0);
  };
  enter(get_attributes(tree, top));
  while (!stack.empty()) {
    OpenDirectory& directory = stack.back();
    if (directory.pending.empty() && !refill(tree, directory)) {
      stack.pop_back();
      continue;
    }
    const Listed next = std::move(directory.pending.front());
    directory.pending.pop_front();
    path.resize(directory.path_length);
    path += '/';
    path += next.name;
    enter(next.attributes);
  }
}

}  // namespace dedupfs::fs
