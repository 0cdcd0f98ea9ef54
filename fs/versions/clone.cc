#include "fs/versions/clone.h"

#include "fs/data/extent_steps.h"
#include "fs/tree/graft.h"
#include "fs/versions/snapshots.h"
#include "fs/walk.h"

namespace dedupfs::fs {
namespace {

class Cloner : Immovable {
 public:
  Cloner(Core& core, Graft& graft, store::Progress& progress)
      : core_(core), graft_(graft), progress_(progress) {}

  void add(const Visit& visit) {
    const Attributes& source = visit.attributes;
    trail_.resize(visit.depth);
    if (const std::optional<InodeId> first = hard_links_.find(source)) {
      Graft::link(*core_.write(core_.admit()), trail_.back(), visit.name(), *first);
      return;
    }
    const InodeId copy = add_inode(visit);
    trail_.push_back(copy);
    hard_links_.note(source, copy);
    copy_xattrs(source.node, copy);
    if (source.inode.is_regular()) {
      share_content(source, copy);
    }
  }

 private:
  InodeId add_inode(const Visit& visit) {
    const store::Transaction transaction = core_.write(core_.admit());
    const Inode& inode = visit.attributes.inode;
    return trail_.empty() ? graft_.add_top(*transaction, inode)
                          : graft_.add(*transaction, trail_.back(), visit.name(), inode);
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
  Graft& graft_;
  store::Progress& progress_;
  std::vector<InodeId> trail_;  // the copies of the top and of each directory down to the present
  HardLinks<InodeId> hard_links_;
};

}  // namespace

void clone(Core& core, Node source, Node directory, std::string_view name,
           store::Progress& progress) {
  refuse_if(source == kSnapshotsNode, EINVAL, "choose one snapshot, or a path in one, to clone");
  {
    Graft graft(core, directory, name);
    std::optional<PassingSnapshot> still;
    if (source.is_live()) {
      source.view = still.emplace(core).generation();
    }
    Cloner cloner(core, graft, progress);
    walk(core, source, progress, [&](const Visit& visit) { cloner.add(visit); });
    graft.publish();
  }
  core.volume().commit();
}

}  // namespace dedupfs::fs
