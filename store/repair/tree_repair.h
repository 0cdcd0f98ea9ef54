#pragma once

#include "store/catalog/catalog.h"
#include "store/check/findings.h"

namespace dedupfs::store {

void raise_id_counters(Tables& tables);

// Makes the inodes and names a tree again. What has no place in it goes to lost+found.
void repair_tree(Tables& tables, Findings& findings);

// Strings chunks together as one file in lost+found, so that they stay until someone deletes it.
void keep_unplaced(Tables& tables, const std::vector<ChunkId>& chunks, Findings& findings);

// Works out every count afresh from the rows.
void recount(Tables& tables);

}  // namespace dedupfs::store
