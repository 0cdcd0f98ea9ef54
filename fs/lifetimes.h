#pragma once

#include "fs/committer.h"
#include "store/base/mutex.h"

namespace dedupfs::fs {

// Counts the kernel's references to inodes, and removes an orphan, in the background and in short
// steps, once it has none. An open file always has one. Any thread may call.
class Lifetimes {
 public:
  static constexpr pid_t kNobody = -1;
  static constexpr pid_t kAnybody = 0;  // as FUSE calls a thread that it cannot name

  struct Holds {
    uint64_t count = 0;
    bool is_orphan = false;
    bool has_pages = false;
    uint32_t listed_version = 0;
    pid_t asker = kNobody;
  };
  using AllHolds = std::unordered_map<InodeId, Holds>;

  // Starts on the orphans that the last mount left.
  Lifetimes(store::Volume& volume, ActiveFiles& files, Committer& committer, AllHolds holds);

  // Call these three in the Transaction that found or unlinked the inode.
  void hold(Node node);
  bool is_held(InodeId inode);
  void note_orphan(InodeId inode);

  void forget(Node node, uint64_t count);

  // Whether the kernel may have pages of a held file, which go when it forgets the file.
  void note_pages(Node node);
  bool has_pages(Node node);

  // Returns whether a held directory has changed since the last call, going by its ctime.
  bool note_listing(const Attributes& directory);

  // Which thread has been sent a held directory's attributes since that was last taken.
  void note_asker(Node directory, pid_t thread);
  pid_t take_asker(Node directory);

  // For opening the volume anew under a live mount. Call it after `stop`.
  AllHolds take_holds();

  // Removes the orphans that nothing holds, now. Returns false if it left some for lack of room.
  bool remove_orphans();

  // The same in the background.
  void remove_orphans_soon();

  void stop() { reaper_.stop(); }

 private:
  Holds* holds_of(Node directory) REQUIRES(mutex_);
  bool remove_orphans_until(const std::function<bool()>& should_stop);
  std::optional<InodeId> next_unheld_orphan(InodeId after);
  InodeId remove_some_of(InodeId inode, Generation born);

  store::Volume& volume_;
  ActiveFiles& files_;
  Committer& committer_;
  Mutex reaping_{Rank::kOrphans};

  Mutex mutex_{Rank::kFields};
  AllHolds holds_ GUARDED_BY(mutex_);

  BackgroundTask reaper_;
};

}  // namespace dedupfs::fs
