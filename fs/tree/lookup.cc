#include "fs/tree/lookup.h"

#include "fs/tree/attributes.h"
#include "fs/tree/directory_edit.h"
#include "fs/versions/snapshots.h"

namespace dedupfs::fs {
namespace {

Node parent_of(const Attributes& directory) {
  if (directory.node == kSnapshotsNode) {
    return {};
  }
  if (!directory.node.is_live() && directory.node.inode == kRootInode) {
    return kSnapshotsNode;
  }
  return {directory.inode.parent, directory.node.view};
}

// Whoever may list the root may list the snapshots.
Attributes attributes_of_snapshots(const store::Tables& tables) {
  Inode inode = tables.inodes.get(kRootInode);
  inode.mode &= S_IFMT | 0555;
  inode.tag = 0;
  inode.links = static_cast<uint32_t>(2 + tables.counters.totals.snapshots);
  return {kSnapshotsNode, std::move(inode)};
}

// After a lost batch, a name would lead to the file that it was taken from.
void require_present_names(Tree& tree, Node directory) {
  if (directory.is_live()) {
    tree.lost_content().require_whole(directory.inode);
  }
}

std::optional<Node> find_child(Tree& tree, const store::Tables& tables, Node directory,
                               std::string_view name) {
  if (name == "." || name == "..") {
    const Attributes self = attributes_in(tree, tables, directory);
    // An orphan that nothing holds may be half removed.
    refuse_if(self.inode.links == 0 && !tree.lifetimes().is_held(directory.inode), ESTALE);
    return name == "." ? directory : parent_of(self);
  }
  if (directory == Node{} && name == kSnapshotsName) {
    return kSnapshotsNode;
  }
  if (directory == kSnapshotsNode) {
    const std::optional<store::Snapshot> snapshot = tables.snapshots.find(name);
    return snapshot ? std::optional(Node{kRootInode, snapshot->generation}) : std::nullopt;
  }
  require_present_names(tree, directory);
  const auto entry = tables.entries.find(directory.inode, name, directory.view);
  return entry ? std::optional(Node{entry->inode, directory.view}) : std::nullopt;
}

std::vector<Listed> list_in(Tree& tree, const store::Tables& tables, const Attributes& directory,
                            int64_t cookie, size_t limit, int64_t end) {
  std::vector<Listed> listing;
  const auto add = [&](std::string name, int64_t place, Node node) {
    if (place > cookie && place < end) {
      listing.push_back({std::move(name), place, attributes_in(tree, tables, node)});
    }
  };
  const Node node = directory.node;
  add(".", kDotCookie, node);
  add("..", kDotDotCookie, parent_of(directory));
  if (node == kSnapshotsNode) {
    for (store::Snapshot& snapshot :
         tables.snapshots.list(Generation{cookie - kDotDotCookie}, limit)) {
      add(std::move(snapshot.name), kDotDotCookie + number(snapshot.generation),
          {kRootInode, snapshot.generation});
    }
  } else {
    require_present_names(tree, node);
    for (store::Entry& entry : tables.entries.list(node.inode, cookie, limit, node.view)) {
      add(std::move(entry.name), entry.cookie, {entry.inode, node.view});
    }
  }
  listing.resize(std::min(limit, listing.size()));
  return listing;
}

}  // namespace

std::optional<Attributes> lookup(Tree& tree, Node directory, std::string_view name) {
  require_short_name(name);
  const store::Reading tables = tree.read();
  const std::optional<Node> child = find_child(tree, *tables, directory, name);
  if (!child) {
    return std::nullopt;
  }
  Attributes attributes = attributes_in(tree, *tables, *child);
  tree.lifetimes().hold(*child);
  return attributes;
}

int64_t end_of_listing(Tree& tree, Node directory) {
  const store::Reading tables = tree.read();
  const store::Counters& counters = tables->counters;
  return directory == kSnapshotsNode ? kDotDotCookie + counters.generation : counters.next_cookie;
}

std::vector<Listed> list(Tree& tree, Node directory, int64_t cookie, size_t limit, Hold hold,
                         int64_t end) {
  if (cookie == 0) {
    note_access(tree, get_attributes(tree, directory));
  }
  const store::Reading tables = tree.read();
  const Attributes self = attributes_in(tree, *tables, directory);
  refuse_if(!self.inode.is_directory(), ENOTDIR);
  if (self.inode.links == 0) {
    return {};
  }
  std::vector<Listed> listing = list_in(tree, *tables, self, cookie, limit, end);
  for (const Listed& listed : listing) {
    if (hold == Hold::kYes && !listed.is_dot_or_dot_dot()) {
      tree.lifetimes().hold(listed.attributes.node);
    }
  }
  return listing;
}

std::string read_link(Tree& tree, Node node) {
  Attributes attributes = get_attributes(tree, node);
  refuse_if(!S_ISLNK(attributes.inode.mode), EINVAL);
  note_access(tree, attributes);
  return std::move(attributes.inode.target);
}

Attributes attributes_in(Tree& tree, const store::Tables& tables, Node node) {
  if (node == kSnapshotsNode) {
    return attributes_of_snapshots(tables);
  }
  Inode inode = tables.inodes.get(node.inode, node.view);
  if (!node.is_live()) {
    // A lost snapshot's generation may have been given out again, too.
    const Timestamp taken = tables.snapshots.time_of(node.view);
    inode.tag ^= static_cast<uint32_t>(taken.seconds) ^ taken.nanoseconds;
  }
  return tree.attributes_of(node.view, std::move(inode));
}

}  // namespace dedupfs::fs
