#pragma once

#include "store/catalog/catalog.h"
#include "store/check/findings.h"

namespace dedupfs::store {

// Returns whether every page and index is sound. If not, the rows cannot be trusted.
bool check_pages(Tables& tables, Findings& findings);

// Holds the tables against each other, and recounts every count.
void check_rows(Tables& tables, Findings& findings);

Totals recount_totals(Tables& tables);

}  // namespace dedupfs::store
