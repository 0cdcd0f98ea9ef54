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

}  // namespace dedupfs::fs
