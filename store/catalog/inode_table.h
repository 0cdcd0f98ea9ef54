#pragma once

#include <sys/stat.h>

#include <compare>
#include <functional>
#include <map>

#include "store/catalog/row_cache.h"
#include "store/catalog/table.h"

namespace dedupfs::store {

struct Timestamp {
  int64_t seconds = 0;
  uint32_t nanoseconds = 0;

  static Timestamp now();

  // NOLINTNEXTLINE(modernize-use-nullptr): clang-tidy 14 takes the implied 0 for a pointer
  auto operator<=>(const Timestamp&) const = default;
};

struct Inode {
  InodeId id{};
  Generation born{};
  uint32_t mode = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t links = 0;  // 0 for an orphan, which lives only while it is open
  uint64_t size_bytes = 0;
  uint64_t mapped_bytes = 0;  // the sum of its extents' lengths
  uint64_t last_cut = 0;      // where cutting resumes when the file is appended to
  uint32_t device = 0;
  uint32_t tag = 0;  // tells it from an inode that had its id and was lost, as in a crash
  InodeId parent{};  // of a directory
  Timestamp atime;
  Timestamp mtime;
  Timestamp ctime;
  std::string target;  // of a symbolic link

  bool is_directory() const { return S_ISDIR(mode); }
  bool is_regular() const { return S_ISREG(mode); }
  bool operator==(const Inode&) const = default;
};

// Adds an inode's share to `totals`, or with sign = -1 takes it away.
void tally(const Inode& inode, int sign, Totals& totals);

class InodeTable : public Table {
 public:
  static const Sql kSchema;
  using Table::Table;

  std::optional<Inode> find(InodeId id, Generation as_of = kLive) const;

  // Whether it is live, or a snapshot may have it.
  bool is_in_any_view(InodeId id) const;

  // Throws ESTALE if there is none.
  Inode get(InodeId id, Generation as_of = kLive) const;

  // Gives `inode` its id and its tag.
  void insert(Inode& inode);
  void update(const Inode& inode);

  // For a repair: brings back a lost row, under the id that `inode` has.
  void restore(const Inode& inode);

  // Its extents and xattrs must be gone.
  void erase(InodeId id);

  bool purge(Generation died, Generation born_after, size_t limit);

  // The first orphan with a higher id.
  std::optional<InodeId> next_orphan(InodeId after) const;

  void for_each_live(const std::function<void(const Inode&)>& visit) const;

  // With the cache on, most updates wait in memory, since a file that is being made has several.
  // A commit must `save` them first, and so must any SQL but this table's that reads inodes.
  void enable_cache() { cache_.enable(); }
  void save();
  void clear_cache() noexcept;

 private:
  static uint32_t new_tag();

  void write(const Inode& inode);
  void put_off(const Inode& inode);
  Inode born_now(Inode inode) const;
  bool retire_if_frozen(const Inode& inode);

  const uint32_t tag_ = new_tag();  // for all that this mount makes, so that the rows compress
  mutable RowCache<Inode> cache_;   // of live rows
  std::map<InodeId, Inode> unsaved_;
};

}  // namespace dedupfs::store
