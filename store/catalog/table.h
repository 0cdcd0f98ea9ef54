#pragma once

#include "store/base/immovable.h"
#include "store/catalog/counters.h"
#include "store/sqlite/database.h"

namespace dedupfs::store {

// What each table of the catalog is made from. Only a Transaction gives access to one.
//
// Inodes, entries, xattrs and extents have `born` and `died` generations, with died = 0 for a live
// row. Generation g sees a row if born <= g AND (died = 0 OR died > g). A row that a snapshot sees
// keeps its content: to change it, it is retired by setting `died`, and a new row takes its place.
// `purge` removes up to `limit` rows that died in one generation and were born after another, and
// returns whether it found any.
class Table : Immovable {
 public:
  Table(Database& database, Counters& counters) : database_(database), counters_(counters) {}

 protected:
  bool is_frozen(Generation born) const { return number(born) <= counters_.frozen; }

  // Throws ESTALE for a deleted snapshot, whose rows may be half purged.
  void require_view(Generation as_of) const;
  Generation now() const { return Generation{counters_.generation}; }

  Database& database_;
  Counters& counters_;
};

}  // namespace dedupfs::store
