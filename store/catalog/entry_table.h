#pragma once

#include <vector>

#include "store/catalog/table.h"

namespace dedupfs::store {

// A name in a directory.
struct Entry {
  InodeId directory{};
  int64_t cookie = 0;  // its place in a listing, which no other change moves
  Generation born{};
  std::string name;
  InodeId inode{};
};

class EntryTable : public Table {
 public:
  static const Sql kSchema;
  using Table::Table;

  std::optional<Entry> find(InodeId directory, std::string_view name,
                            Generation as_of = kLive) const;

  // At most `limit` entries whose cookies follow `after`, in order.
  std::vector<Entry> list(InodeId directory, int64_t after, size_t limit,
                          Generation as_of = kLive) const;

  void insert(InodeId directory, std::string_view name, InodeId inode);

  // Makes the name lead to another inode. It keeps its cookie, so a listing meets it once.
  void redirect(const Entry& entry, InodeId inode);

  // The same for another name, in the same directory.
  void rename(const Entry& entry, std::string_view name);

  void erase(const Entry& entry);
  bool purge(Generation died, Generation born_after, size_t limit);

 private:
  void write(InodeId directory, int64_t cookie, std::string_view name, InodeId inode);
};

}  // namespace dedupfs::store
