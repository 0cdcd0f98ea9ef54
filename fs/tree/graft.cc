#include "fs/tree/graft.h"

#include "fs/tree/directory_edit.h"

namespace dedupfs::fs {
namespace {

Inode as_new(Inode inode, InodeId parent) {
  inode.ctime = Timestamp::now();
  inode.links = inode.is_directory() ? 2 : 1;
  inode.parent = inode.is_directory() ? parent : InodeId{};
  inode.size_bytes = inode.target.size();
  inode.mapped_bytes = inode.last_cut = 0;
  return inode;
}

}  // namespace

Graft::Graft(Tree& tree, Node directory, std::string_view name)
    : tree_(tree), directory_(directory.writable()), name_(name) {
  const store::Reading tables = tree.read();
  directory_to_edit(*tables, directory_, name);
  require_free_name(*tables, directory_, name);
}

Graft::~Graft() { tree_.lifetimes().forget(Node{top_}, 1); }

InodeId Graft::add_top(store::Tables& tables, Inode inode) {
  require_room_for_inode(tables);
  inode = as_new(std::move(inode), directory_);
  top_links_ = std::exchange(inode.links, 0);
  tables.inodes.insert(inode);
  tree_.lifetimes().hold(Node{inode.id});
  tree_.lifetimes().note_orphan(inode.id);
  return top_ = inode.id;
}

InodeId Graft::add(store::Tables& tables, InodeId parent, std::string_view name, Inode inode) {
  require_room_for_inode(tables);
  inode = as_new(std::move(inode), parent);
  tables.inodes.insert(inode);
  tables.entries.insert(parent, name, inode.id);
  if (inode.is_directory()) {
    count_subdirectories(tables, parent, +1);
  }
  return inode.id;
}

void Graft::link(store::Tables& tables, InodeId parent, std::string_view name, InodeId id) {
  Inode inode = tables.inodes.get(id);
  require_room_for_link(inode);
  ++inode.links;
  tables.inodes.update(inode);
  tables.entries.insert(parent, name, id);
}

void Graft::remove(store::Tables& tables, const store::Entry& entry) {
  Inode inode = tables.inodes.get(entry.inode);
  if (inode.is_directory()) {
    require_empty(tables, inode.id);
    count_subdirectories(tables, entry.directory, -1);
  }
  tables.entries.erase(entry);
  drop_link(tree_, tables, std::move(inode), Timestamp::now());
}

void Graft::count_subdirectories(store::Tables& tables, InodeId parent, int more) {
  if (parent == top_) {
    top_links_ += more;
    return;
  }
  Inode inode = tables.inodes.get(parent);
  inode.links += more;
  tables.inodes.update(inode);
}

void Graft::publish() {
  const store::Transaction transaction = tree_.write(tree_.admit());
  refuse_if(!transaction->inodes.find(directory_), ENOENT);
  require_room_for_link(directory_to_edit(*transaction, directory_, name_));
  require_free_name(*transaction, directory_, name_);
  Inode top = transaction->inodes.get(top_);
  top.links = top_links_;
  transaction->inodes.update(top);
  transaction->entries.insert(directory_, name_, top_);
  touch_directory(tree_, *transaction, directory_, top.is_directory() ? 1 : 0, Timestamp::now());
}

}  // namespace dedupfs::fs
