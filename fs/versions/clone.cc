#include "fs/versions/clone.h"

#include "fs/data/extent_steps.h"
#include "fs/tree/directory_edit.h"
#include "fs/versions/snapshots.h"
#include "fs/walk.h"

namespace dedupfs::fs {
namespace {

// Builds the copy under an orphan, which a crash or a failure leaves to be removed like any other.
class Cloner : Immovable {
 public:
  Cloner(Core& core, store::Progress& progress) : core_(core), progress_(progress) {}
  ~Cloner() {
    if (!trail_.empty()) {
      core_.lifetimes().forget(Node{trail_.front()}, 1);
    }
  }

  void add(const Visit& visit) {
    const Attributes& source = visit.attributes;
    store::Room room = core_.admit();
    if (visit.depth > 0) {
      trail_.resize(visit.depth);
    }
    const auto linked = hard_links_.find(source.inode.id);
    if (linked != hard_links_.end()) {
      add_link(room, visit.name(), linked->second.copy);
      if (--linked->second.names_left == 0) {
        hard_links_.erase(linked);
      }
      return;
    }
    const InodeId copy = add_inode(room, visit);
    copy_xattrs(source.node, copy);
    if (source.inode.is_regular()) {
      share_content(source, copy);
    }
    if (!source.inode.is_directory() && source.inode.links > 1) {
      hard_links_[source.inode.id] = {copy, source.inode.links - 1};
    }
  }

  void publish(InodeId directory, std::string_view name) {
    const store::Transaction transaction = core_.write(core_.admit());
    require_room_for_link(directory_to_edit(*transaction, directory, name));
    require_free_name(*transaction, directory, name);
    Inode top = transaction->inodes.get(trail_.front());
    top.links = top_links_;
    top.parent = top.is_directory() ? directory : InodeId{};
    transaction->inodes.update(top);
    transaction->entries.insert(directory, name, top.id);
    touch_directory(core_, *transaction, directory, top.is_directory() ? 1 : 0, Timestamp::now());
  }

 private:
  struct HardLink {
    InodeId copy;
    uint32_t names_left;
  };

  InodeId add_inode(store::Room& room, const Visit& visit) {
    Inode copy = visit.attributes.inode;
    copy.ctime = Timestamp::now();
    copy.links = copy.is_directory() ? 2 : 1;
    if (copy.is_regular()) {
      copy.size_bytes = copy.mapped_bytes = copy.last_cut = 0;
    }
    if (visit.depth == 0) {
      top_links_ = std::exchange(copy.links, 0);
    } else if (copy.is_directory()) {
      copy.parent = trail_.back();
    }

    const store::Transaction transaction = core_.write(room);
    require_room_for_inode(*transaction);
    transaction->inodes.insert(copy);
    if (visit.depth == 0) {
      core_.lifetimes().hold(Node{copy.id});
      core_.lifetimes().note_orphan(copy.id);
    } else {
      transaction->entries.insert(trail_.back(), visit.name(), copy.id);
    }
    if (copy.is_directory() && visit.depth == 1) {
      ++top_links_;
    } else if (copy.is_directory() && visit.depth > 1) {
      Inode parent = transaction->inodes.get(copy.parent);
      ++parent.links;
      transaction->inodes.update(parent);
    }
    trail_.push_back(copy.id);
    return copy.id;
  }

  void add_link(store::Room& room, std::string_view name, InodeId copy) {
    const store::Transaction transaction = core_.write(room);
    Inode inode = transaction->inodes.get(copy);
    ++inode.links;
    transaction->inodes.update(inode);
    transaction->entries.insert(trail_.back(), name, copy);
  }

  void copy_xattrs(Node source, InodeId copy) {
    const auto names = core_.read()->xattrs.names(source.inode, source.view);
    for (const std::string& name : names) {
      const Bytes value = core_.read()->xattrs.find(source.inode, name, source.view).value();
      store::Room room =
          core_.committer().admit_step({2 * value.size(), Committer::kRowsPerChange});
      core_.write(room)->xattrs.set(copy, name, value);
    }
  }

  void share_content(const Attributes& source, InodeId copy) {
    const uint64_t size_bytes = source.inode.size_bytes;
    for (uint64_t done = 0; done < size_bytes; progress_.advance(0)) {
      store::Room room = core_.committer().admit_step({.rows = kRowsPerStep});
      const store::Transaction transaction = core_.write(room);
      Inode inode = transaction->inodes.get(copy);
      done += share_a_step(*transaction, source.node, done, inode, done, size_bytes - done);
      transaction->inodes.update(inode);
    }
  }

  Core& core_;
  store::Progress& progress_;
  std::vector<InodeId> trail_;  // the copies of the top and of each directory down to the present
  uint32_t top_links_ = 0;
  std::unordered_map<InodeId, HardLink> hard_links_;
};

}  // namespace

void clone(Core& core, Node source, Node directory, std::string_view name,
           store::Progress& progress) {
  const InodeId parent = directory.writable();
  refuse_if(source == kSnapshotsNode, EINVAL, "choose one snapshot, or a path in one, to clone");
  {
    const store::Reading tables = core.read();
    directory_to_edit(*tables, parent, name);
    require_free_name(*tables, parent, name);
  }
  {
    std::optional<PassingSnapshot> still;
    if (source.is_live()) {
      source.view = still.emplace(core).generation();
    }
    Cloner cloner(core, progress);
    walk(core, source, progress, [&](const Visit& visit) { cloner.add(visit); });
    cloner.publish(parent, name);
  }
  core.volume().commit();
}

}  // namespace dedupfs::fs
