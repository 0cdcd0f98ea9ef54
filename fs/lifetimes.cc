#include "fs/lifetimes.h"

#include "fs/data/extent_steps.h"

namespace dedupfs::fs {
namespace {

using namespace std::chrono_literals;

// Lets the orphans of an `rm -r` gather, so that each does not wake a thread.
constexpr auto kReapDelay = 100ms;

// Only an unfinished Graft leaves an orphan with entries. Returns whether there were any.
bool unlink_some_children(store::Tables& tables, InodeId directory, size_t most, InodeId& lowest) {
  const std::vector<store::Entry> entries = tables.entries.list(directory, 0, most);
  for (const store::Entry& entry : entries) {
    Inode child = tables.inodes.get(entry.inode);
    child.links = child.is_directory() ? 0 : child.links - 1;
    tables.inodes.update(child);
    tables.entries.erase(entry);
    lowest = child.links == 0 ? std::min(lowest, child.id) : lowest;
  }
  return !entries.empty();
}

}  // namespace

Lifetimes::Lifetimes(store::Volume& volume, ActiveFiles& files, Committer& committer,
                     AllHolds holds)
    : volume_(volume),
      files_(files),
      committer_(committer),
      holds_(std::move(holds)),
      reaper_([this] { remove_orphans_until([this] { return reaper_.is_stopping(); }); },
              volume.log()) {
  remove_orphans_soon();
}

void Lifetimes::hold(Node node) {
  if (node.is_live()) {
    const Lock lock(mutex_);
    ++holds_[node.inode].count;
  }
}

bool Lifetimes::is_held(InodeId inode) {
  const Lock lock(mutex_);
  return holds_.contains(inode);
}

void Lifetimes::note_orphan(InodeId inode) {
  const Lock lock(mutex_);
  if (const auto found = holds_.find(inode); found != holds_.end()) {
    found->second.is_orphan = true;
  } else {
    remove_orphans_soon();
  }
}

void Lifetimes::forget(Node node, uint64_t count) {
  const Lock lock(mutex_);
  const auto found = holds_.find(node.inode);
  if (!node.is_live() || found == holds_.end()) {
    return;
  }
  Holds& holds = found->second;
  if (holds.count > count) {
    holds.count -= count;
    return;
  }
  if (holds.is_orphan) {
    remove_orphans_soon();
  }
  holds_.erase(found);
}

void Lifetimes::note_pages(Node node) {
  const Lock lock(mutex_);
  if (const auto found = holds_.find(node.inode); node.is_live() && found != holds_.end()) {
    found->second.has_pages = true;
  }
}

bool Lifetimes::has_pages(Node node) {
  const Lock lock(mutex_);
  const auto found = holds_.find(node.inode);
  return !node.is_live() || found == holds_.end() || found->second.has_pages;
}

// The kernel holds the root without having looked it up.
Lifetimes::Holds* Lifetimes::holds_of(Node directory) {
  const auto found =
      directory == Node{} ? holds_.try_emplace(kRootInode).first : holds_.find(directory.inode);
  return directory.is_live() && found != holds_.end() ? &found->second : nullptr;
}

bool Lifetimes::note_listing(const Attributes& directory) {
  if (!directory.node.is_live()) {
    return false;
  }
  const Timestamp changed = directory.inode.ctime;
  const auto version = static_cast<uint32_t>(changed.seconds * 1'000'000'007 + changed.nanoseconds);
  const Lock lock(mutex_);
  Holds* holds = holds_of(directory.node);
  return holds == nullptr || std::exchange(holds->listed_version, version) != version;
}

void Lifetimes::note_asker(Node directory, pid_t thread) {
  const Lock lock(mutex_);
  if (Holds* holds = holds_of(directory)) {
    holds->asker = holds->asker == kNobody || holds->asker == thread ? thread : kAnybody;
  }
}

pid_t Lifetimes::take_asker(Node directory) {
  const Lock lock(mutex_);
  Holds* holds = holds_of(directory);
  return holds != nullptr ? std::exchange(holds->asker, kNobody) : kAnybody;
}

Lifetimes::AllHolds Lifetimes::take_holds() {
  const Lock lock(mutex_);
  return std::exchange(holds_, {});
}

bool Lifetimes::remove_orphans() {
  return remove_orphans_until([] { return false; });
}

void Lifetimes::remove_orphans_soon() { reaper_.schedule(kReapDelay); }

bool Lifetimes::remove_orphans_until(const std::function<bool()>& should_stop) {
  const Lock one_at_a_time(reaping_);
  // Once extents of some age have found no room, older ones would not either. Newer ones may.
  std::optional<Generation> refused;
  for (InodeId after{}; volume_.catalog().is_writable() && !should_stop();) {
    const std::optional<InodeId> orphan = next_unheld_orphan(after);
    if (!orphan) {
      break;
    }
    const Generation born = volume_.catalog().read()->extents.birth_of_last(*orphan);
    after = *orphan;
    if (born > refused && !runs_without(ENOSPC, [&] {
          after = InodeId{number(remove_some_of(*orphan, born)) - 1};
        })) {
      refused = born;
    }
  }
  return !refused;
}

// Both are asked in one Transaction: a Graft is a held orphan until it gets its name.
std::optional<InodeId> Lifetimes::next_unheld_orphan(InodeId after) {
  const store::Reading tables = volume_.catalog().read();
  std::optional<InodeId> orphan = tables->inodes.next_orphan(after);
  while (orphan && is_held(*orphan)) {
    orphan = tables->inodes.next_orphan(*orphan);
  }
  return orphan;
}

// Returns the inode from which to go on. A hard link may have led to a lower one.
InodeId Lifetimes::remove_some_of(InodeId inode, Generation born) {
  if (const auto file = files_.find(inode)) {
    file->discard();
    file->wait_until_stored();
  }
  auto [room, most] = committer_.admit_freeing_step(born);
  const store::Transaction transaction = volume_.catalog().write(room);
  Inode orphan = transaction->inodes.get(inode);
  if (InodeId lowest = inode;
      orphan.is_directory() && unlink_some_children(*transaction, inode, most, lowest)) {
    return lowest;
  }
  if (!shorten_by_a_step(*transaction, orphan, 0, most) || transaction->xattrs.erase_one(inode)) {
    transaction->inodes.update(orphan);
  } else {
    transaction->inodes.erase(inode);
  }
  return inode;
}

}  // namespace dedupfs::fs
