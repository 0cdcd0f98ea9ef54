#pragma once

#include "store/catalog/catalog.h"
#include "store/check/findings.h"

namespace dedupfs::store {

// Returns whether the schema, and every page and index in use, is sound. If not, the rows cannot be
// trusted.
bool check_pages(const Database& database, Findings& findings);

// These hold the tables against each other.
void check_tree(const Tables& tables, Findings& findings);
void check_counts(const Tables& tables, Findings& findings);
void check_chunk_rows(const Tables& tables, Findings& findings);

Totals recount_totals(const Tables& tables);

// Whether an extent has no chunk, as after a repair that has found neither the row nor the record.
// It reads in steps, so call it holding no Transaction.
bool lacks_chunks(Catalog& catalog, Progress& progress);

// The same, or a delta in use has no base.
bool lacks_chunk_rows(Catalog& catalog, Progress& progress);

// The same, or a chunk in use lies in no pack. It costs little if the last repair has found all.
bool has_lost_chunk_rows(Catalog& catalog, Progress& progress);

}  // namespace dedupfs::store
