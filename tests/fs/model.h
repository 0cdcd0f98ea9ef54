#pragma once

#include <list>
#include <random>

#include "tests/support/test_volume.h"

namespace dedupfs::test {

// Does seeded random operations both in one directory of a volume and on a plain tree in memory,
// and holds the two against each other. Models of different directories may run at once.
class Model {
 public:
  Model(TestVolume& volume, const std::string& name, uint64_t seed);

  void step();

  // The whole tree, and each of this model's snapshots.
  void verify();

  void close_files() { open_files_.clear(); }

  // Deletes its snapshots and all its files.
  void clear();

 private:
  struct Node;
  using Shared = std::shared_ptr<Node>;
  struct Node {
    uint32_t mode = 0;
    Bytes bytes;  // the content, or a link's target
    std::map<std::string, Bytes> xattrs;
    std::map<std::string, Shared> children;
  };
  struct Spot {
    std::string path;
    Shared directory;
    std::string name;

    Shared node() const;
  };
  struct OpenFile {
    Handle handle;
    Shared node;
  };

  static Shared copy_of(const Shared& node, std::map<Node*, Shared>& copies);
  static void count_links(const Node& directory, std::map<const Node*, uint32_t>& links);

  size_t below(size_t bound) { return random_() % bound; }
  Spot pick_spot(const Shared& top, const std::string& path);
  Spot pick_spot() { return pick_spot(top_, path_); }
  OpenFile& pick_file();
  Bytes pick_bytes();

  void make();
  void link();
  void remove();
  void rename();
  void change_attributes();
  void write();
  void read();
  void resize();
  void copy_range();
  void snapshot();
  void clone();

  void verify(const std::string& path, const Node& node, std::map<const Node*, uint32_t>& links);
  void remove_below(const std::string& path, Node& directory);

  TestVolume& volume_;
  const std::string path_;
  std::mt19937_64 random_;
  const Shared top_;
  std::list<OpenFile> open_files_;
  std::map<std::string, Shared> snapshots_;
};

}  // namespace dedupfs::test
