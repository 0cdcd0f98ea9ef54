#include "tests/fs/model.h"

#include <fcntl.h>
#include <gtest/gtest.h>

#include "fs/data/ranges.h"
#include "fs/tree/attributes.h"
#include "fs/tree/lookup.h"
#include "fs/tree/xattrs.h"
#include "fs/versions/snapshots.h"

namespace dedupfs::test {
namespace {

constexpr size_t kMaxFileBytes = 120'000;
constexpr size_t kMaxOpenFiles = 4;
constexpr size_t kMaxSnapshots = 3;
constexpr size_t kMaxNodesToClone = 12;

void write_into(Bytes& file, size_t offset, ByteView bytes) {
  if (!bytes.empty()) {
    file.resize(std::max(file.size(), offset + bytes.size()));
    std::copy(bytes.begin(), bytes.end(), &file[offset]);
  }
}

Bytes slice(const Bytes& file, size_t offset, size_t length) {
  return {file.begin() + std::min(offset, file.size()),
          file.begin() + std::min(offset + length, file.size())};
}

}  // namespace

Model::Shared Model::Spot::node() const {
  const auto found = directory->children.find(name);
  return found == directory->children.end() ? nullptr : found->second;
}

Model::Model(TestVolume& volume, const std::string& name, uint64_t seed)
    : volume_(volume),
      path_('/' + name),
      random_(seed),
      top_(std::make_shared<Node>(Node{S_IFDIR | 0755})) {
  volume_.make(path_, top_->mode);
}

void Model::step() {
  using Step = void (Model::*)();
  static constexpr std::array<std::pair<Step, size_t>, 11> kWeights = {{
      {&Model::make, 8},
      {&Model::link, 4},
      {&Model::remove, 12},
      {&Model::rename, 10},
      {&Model::change_attributes, 5},
      {&Model::write, 30},
      {&Model::read, 14},
      {&Model::resize, 8},
      {&Model::copy_range, 5},
      {&Model::snapshot, 2},
      {&Model::clone, 2},
  }};
  size_t pick = below(100);
  for (const auto& [operation, weight] : kWeights) {
    if (pick < weight) {
      return (this->*operation)();
    }
    pick -= weight;
  }
}

Model::Spot Model::pick_spot(const Shared& top, const std::string& path) {
  static const std::array<std::string, 5> names = {"a", "b", "c", "\xff\n", std::string(255, 'x')};
  const std::string& name = names[below(names.size())];
  Spot spot{path + '/' + name, top, name};
  const Shared node = spot.node();
  return node && S_ISDIR(node->mode) && below(4) != 0 ? pick_spot(node, spot.path) : spot;
}

// Files stay open across other steps, and so are renamed, linked and unlinked while open.
Model::OpenFile& Model::pick_file() {
  while (open_files_.empty() || below(4) == 0) {
    const Spot spot = pick_spot();
    if (spot.node() && !S_ISREG(spot.node()->mode)) {
      remove();
      continue;
    }
    if (!spot.node()) {
      spot.directory->children[spot.name] = std::make_shared<Node>(Node{S_IFREG | 0644});
    }
    open_files_.push_back({volume_.open_file(spot.path), spot.node()});
  }
  return *std::next(open_files_.begin(), static_cast<ptrdiff_t>(below(open_files_.size())));
}

// The few seeds are the same for all models, so there are duplicates and near-duplicates.
Bytes Model::pick_bytes() {
  const size_t length = 1 + below(below(3) == 0 ? 50'000 : 3000);
  switch (below(5)) {
    case 0:
      return Bytes(length);
    case 1:
      return random_bytes(length, random_());
    case 2:
      return text_bytes(length, below(3));
    case 3:
      return random_bytes(length, below(3));
    default:
      return edited(random_bytes(length, below(3)), 50 + below(3000), random_());
  }
}

void Model::make() {
  const Spot spot = pick_spot();
  const std::array<uint32_t, 4> modes = {S_IFDIR | 0700, S_IFDIR | 0755, S_IFLNK | 0777, S_IFIFO};
  const uint32_t mode = modes[below(modes.size())];
  const std::string target = S_ISLNK(mode) ? std::to_string(random_()) : "";
  ASSERT_EQ(error_of([&] { volume_.make(spot.path, mode, target); }), spot.node() ? EEXIST : 0);
  spot.directory->children.try_emplace(spot.name,
                                       std::make_shared<Node>(Node{mode, bytes_of(target)}));
}

void Model::link() {
  const Spot from = pick_spot();
  const Spot to = pick_spot();
  if (!from.node()) {
    return;
  }
  const int expected = to.node() ? EEXIST : S_ISDIR(from.node()->mode) ? EPERM : 0;
  ASSERT_EQ(error_of([&] { volume_.link(from.path, to.path); }), expected);
  if (expected == 0) {
    to.directory->children[to.name] = from.node();
  }
}

void Model::remove() {
  const Spot spot = pick_spot();
  const int expected = !spot.node() ? ENOENT : spot.node()->children.empty() ? 0 : ENOTEMPTY;
  ASSERT_EQ(error_of([&] { volume_.remove(spot.path); }), expected);
  if (expected == 0) {
    spot.directory->children.erase(spot.name);
  }
}

void Model::rename() {
  const Spot from = pick_spot();
  const Spot to = pick_spot();
  const std::array<unsigned, 5> choices = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE,
                                           RENAME_WHITEOUT};
  const unsigned flags = choices[below(choices.size())];
  const bool exchange = flags == RENAME_EXCHANGE;
  const Shared moved = from.node();
  const Shared replaced = to.node();

  int expected = 0;
  if (!moved || (exchange && !replaced)) {
    expected = ENOENT;
  } else if (replaced && flags == RENAME_NOREPLACE) {
    expected = EEXIST;
  } else if (to.path.starts_with(from.path + '/') ||
             (exchange && from.path.starts_with(to.path + '/'))) {
    expected = EINVAL;
  } else if (replaced && replaced != moved && !exchange) {
    if (S_ISDIR(moved->mode) != S_ISDIR(replaced->mode)) {
      expected = S_ISDIR(moved->mode) ? ENOTDIR : EISDIR;
    } else if (!replaced->children.empty()) {
      expected = ENOTEMPTY;
    }
  }
  ASSERT_EQ(error_of([&] { volume_.rename(from.path, to.path, flags); }), expected);
  if (expected != 0 || moved == replaced) {
    return;
  }
  to.directory->children[to.name] = moved;
  from.directory->children.erase(from.name);
  if (exchange || flags == RENAME_WHITEOUT) {
    from.directory->children[from.name] =
        exchange ? replaced : std::make_shared<Node>(Node{S_IFCHR});
  }
}

void Model::change_attributes() {
  const Spot spot = pick_spot();
  const Shared node = spot.node();
  if (!node) {
    return;
  }
  const fs::Node real = volume_.at(spot.path);
  const std::string name = "user." + std::to_string(below(2));
  if (below(3) == 0) {
    node->mode = (node->mode & S_IFMT) | static_cast<uint32_t>(below(01000));
    set_attributes(volume_.core(), real, {.permissions = node->mode});
  } else if (below(2) == 0) {
    node->xattrs[name] = random_bytes(below(100), random_());
    set_xattr(volume_.core(), {}, real, name, node->xattrs[name], 0);
  } else {
    const int expected = node->xattrs.erase(name) == 0 ? ENODATA : 0;
    ASSERT_EQ(error_of([&] { remove_xattr(volume_.core(), real, name); }), expected);
  }
}

void Model::write() {
  OpenFile& file = pick_file();
  const size_t size = file.node->bytes.size();
  const size_t offset = size < kMaxFileBytes && below(2) == 0 ? size : below(kMaxFileBytes);
  const Bytes bytes = pick_bytes();
  file.handle->write(offset, bytes);
  write_into(file.node->bytes, offset, bytes);
  if (below(5) == 0) {
    file.handle->sync();
  }
  while (open_files_.size() > kMaxOpenFiles || (!open_files_.empty() && below(10) == 0)) {
    open_files_.pop_front();
  }
}

void Model::read() {
  OpenFile& file = pick_file();
  const size_t offset = below(file.node->bytes.size() + 100);
  const size_t length = below(40'000);
  ASSERT_TRUE(file.handle->read(offset, length).joined() ==
              slice(file.node->bytes, offset, length));
}

void Model::resize() {
  OpenFile& file = pick_file();
  Bytes& bytes = file.node->bytes;
  const size_t offset = below(kMaxFileBytes);
  const size_t length = 1 + below(20'000);
  if (below(2) == 0) {
    truncate(volume_.core(), file.handle.node(), offset);
    bytes.resize(offset);
    return;
  }
  const size_t size = bytes.size();
  const bool keeps_size = below(2) == 0;
  allocate(volume_.core(), file.handle.node(),
           keeps_size ? FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE : FALLOC_FL_ZERO_RANGE, offset,
           length);
  write_into(bytes, offset, Bytes(length));
  bytes.resize(keeps_size ? size : bytes.size());
}

void Model::copy_range() {
  OpenFile& from = pick_file();
  OpenFile& to = pick_file();
  const size_t from_offset = below(from.node->bytes.size() + 100);
  const size_t to_offset = below(kMaxFileBytes / 2);
  const size_t wanted = below(kMaxFileBytes);
  const Bytes bytes = slice(from.node->bytes, from_offset, wanted);
  if (from.node == to.node && from_offset < to_offset + bytes.size() &&
      to_offset < from_offset + bytes.size()) {
    return;
  }
  ASSERT_EQ(fs::copy_range(volume_.core(), from.handle.node(), from_offset, to.handle.node(),
                           to_offset, wanted),
            bytes.size());
  write_into(to.node->bytes, to_offset, bytes);
}

void Model::snapshot() {
  const std::string name = path_.substr(1) + std::to_string(below(kMaxSnapshots));
  if (snapshots_.erase(name) > 0) {
    fs::delete_snapshot(volume_.core(), name);
  } else {
    fs::create_snapshot(volume_.core(), name);
    std::map<Node*, Shared> copies;
    snapshots_[name] = copy_of(top_, copies);
  }
}

void Model::clone() {
  const auto snapshot =
      std::next(snapshots_.begin(), static_cast<ptrdiff_t>(below(snapshots_.size() + 1)));
  const Spot from = snapshot == snapshots_.end()
                        ? pick_spot()
                        : pick_spot(snapshot->second, "/.snapshots/" + snapshot->first + path_);
  const Spot to = pick_spot();
  std::map<Node*, Shared> copies;
  const Shared copy = from.node() ? copy_of(from.node(), copies) : nullptr;
  if (copy && copies.size() <= kMaxNodesToClone) {
    ASSERT_EQ(error_of([&] { volume_.clone(from.path, to.path); }), to.node() ? EEXIST : 0);
    to.directory->children.try_emplace(to.name, copy);
  }
}

Model::Shared Model::copy_of(const Shared& node, std::map<Node*, Shared>& copies) {
  Shared& copy = copies[node.get()];
  if (!copy) {
    copy = std::make_shared<Node>(*node);
    for (auto& [name, child] : copy->children) {
      child = copy_of(child, copies);
    }
  }
  return copy;
}

void Model::count_links(const Node& directory, std::map<const Node*, uint32_t>& links) {
  links[&directory] += 2;
  for (const auto& [name, child] : directory.children) {
    if (S_ISDIR(child->mode)) {
      ++links[&directory];
      count_links(*child, links);
    } else {
      ++links[child.get()];
    }
  }
}

void Model::verify() {
  std::map<const Node*, uint32_t> links;
  count_links(*top_, links);
  verify(path_, *top_, links);
  for (const auto& [name, top] : snapshots_) {
    count_links(*top, links);
    verify("/.snapshots/" + name + path_, *top, links);
  }
}

void Model::verify(const std::string& path, const Node& node,
                   std::map<const Node*, uint32_t>& links) {
  SCOPED_TRACE(path);
  const fs::Node real = volume_.at(path);
  const fs::Inode inode = volume_.inode(path);
  ASSERT_EQ(inode.mode, node.mode);
  ASSERT_EQ(inode.links, links[&node]);
  ASSERT_EQ(inode.size_bytes, node.bytes.size());
  ASSERT_TRUE((inode.is_regular() ? volume_.read(path) : bytes_of(inode.target)) == node.bytes);
  std::string names;
  for (const auto& [name, value] : node.xattrs) {
    ASSERT_EQ(get_xattr(volume_.core(), real, name), value);
    names += name + '\0';
  }
  ASSERT_EQ(list_xattrs(volume_.core(), {}, real), names);
  if (inode.is_directory()) {
    ASSERT_EQ(list(volume_.core(), real, 0, 100, fs::Hold::kNo).size(), node.children.size() + 2);
  }
  for (const auto& [name, child] : node.children) {
    verify(std::string(path).append("/").append(name), *child, links);
  }
}

void Model::clear() {
  close_files();
  for (const auto& [name, top] : std::exchange(snapshots_, {})) {
    fs::delete_snapshot(volume_.core(), name);
  }
  remove_below(path_, *top_);
}

void Model::remove_below(const std::string& path, Node& directory) {
  for (const auto& [name, child] : std::exchange(directory.children, {})) {
    const std::string below = std::string(path).append("/").append(name);
    remove_below(below, *child);
    volume_.remove(below);
  }
}

}  // namespace dedupfs::test
