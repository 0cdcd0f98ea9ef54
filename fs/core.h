#pragma once

#include "fs/data/read_ahead.h"
#include "fs/lifetimes.h"

namespace dedupfs::fs {

enum class AtimeRule { kNever, kRelative, kAlways };

// The running parts that every operation stands on.
struct Core {
  Core(store::Volume& opened, AtimeRule rule, Lifetimes::AllHolds holds)
      : volume(opened), atime_rule(rule), lifetimes(volume, files, committer, std::move(holds)) {}

  store::Volume& volume;
  std::atomic<AtimeRule> atime_rule;
  store::Catalog& catalog = volume.catalog();

  // Shared by each change to a file's content, and taken alone by a snapshot. It comes after
  // Committer::admit and before a file's lock.
  FairSharedMutex content_gate;

  Pipeline pipeline{volume};
  FileReadAhead file_read_ahead;
  ActiveFiles files{pipeline};
  Committer committer{pipeline, files};
  Lifetimes lifetimes;
};

}  // namespace dedupfs::fs
