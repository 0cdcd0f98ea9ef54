#pragma once

#include "fs/data/read_ahead.h"
#include "fs/lifetimes.h"

// The running parts of a volume, behind three doors. Each operation takes the narrowest that will
// do. The parts' own headers have the contracts.
namespace dedupfs::fs {

enum class AtimeRule { kNever, kRelative, kAlways };

// For names and attributes.
class Tree {
 public:
  store::Reading read() { return catalog_.read(); }
  store::Transaction write(store::Room& room) { return catalog_.write(room); }
  store::Transaction write(store::Room&& room) { return catalog_.write(std::move(room)); }
  bool is_writable() const { return catalog_.is_writable(); }
  void require_writable() { catalog_.require_writable(); }

  store::Room admit(const store::Debt& more = {}) { return committer_.admit(more); }
  store::Room admit_freeing(Generation born = kLive) { return committer_.admit_freeing(born); }
  std::optional<store::Room> admit_optional() { return committer_.admit_optional(); }
  store::Room owe(const store::Debt& debt = {.rows = 1}) { return catalog_.owe(debt); }

  Attributes attributes_of(Generation view, Inode row) {
    return files_.attributes_of(view, std::move(row));
  }
  void store(InodeId inode) { files_.store(inode); }
  void store_closed() { files_.store_closed(); }

  Lifetimes& lifetimes() { return lifetimes_; }
  store::LostContent& lost_content() { return catalog_.lost_content(); }

  std::atomic<AtimeRule> atime_rule;

 protected:
  Tree(store::Volume& volume, uint64_t cache_bytes, AtimeRule rule, Lifetimes::AllHolds holds)
      : atime_rule(rule),
        catalog_(volume.catalog()),
        pipeline_(volume, cache_bytes),
        lifetimes_(volume, files_, committer_, std::move(holds)) {}

  store::Catalog& catalog_;
  Pipeline pipeline_;
  ActiveFiles files_{pipeline_};
  Committer committer_{pipeline_, files_};
  Lifetimes lifetimes_;
};

// Also for the bytes of files.
class Content : public Tree {
 public:
  Pipeline& pipeline() { return pipeline_; }
  ActiveFiles& files() { return files_; }
  Committer& committer() { return committer_; }

  // Shared by each change to a file's content, and taken alone by a snapshot.
  SharedMutex gate{Rank::kContent};

  FileReadAhead file_read_ahead;

 protected:
  using Tree::Tree;
};

// Also for the volume as a whole.
class Core : public Content {
 public:
  Core(store::Volume& volume, uint64_t cache_bytes, AtimeRule rule, Lifetimes::AllHolds holds)
      : Content(volume, cache_bytes, rule, std::move(holds)) {}

  store::Volume& volume() { return pipeline_.volume; }
};

}  // namespace dedupfs::fs
