#include "store/volume/catalog_age.h"

#include <fmt/core.h>

#include "store/catalog/counters.h"
#include "store/volume/spare_pages.h"

namespace dedupfs::store {
namespace {

// A crash may have torn pages that the WAL mends. Anything else shows when the catalog is opened.
// The spare pages come second, since their mark of a fold refuses some WALs before their age is
// known.
std::optional<Counters> counters_if_readable(Disk& disk, const Layout& layout, Wal wal) {
  SparePages spare_pages(disk, layout);
  for (PageSource* source : std::array<PageSource*, 2>{nullptr, &spare_pages}) {
    try {
      Database database(disk, layout.catalog(), Access::kReadOnly, kMiB, wal, source);
      return Counters::load(database);
    } catch (const Error&) {
      continue;
    }
  }
  return std::nullopt;
}

}  // namespace

Wal way_to_latest_state(Disk& disk, const Layout& layout, int64_t copied_commit) {
  const bool has_wal = exists(layout.wal());
  const std::optional<Counters> folded = has_wal || copied_commit > 0
                                             ? counters_if_readable(disk, layout, Wal::kIgnored)
                                             : std::nullopt;
  const auto refuse_if_older = [&](int64_t commit, std::string_view other) {
    if (folded && folded->commits < commit) {
      throw Damage(fmt::format("{} is older than {}", layout.catalog().native(), other));
    }
  };
  // Each copy follows a fold.
  refuse_if_older(copied_commit, "its copy in the bucket");
  const std::optional<Counters> latest =
      has_wal && folded ? counters_if_readable(disk, layout, Wal::kUsed) : std::nullopt;
  if (!latest || !folded) {
    return Wal::kUsed;
  }
  refuse_if_older(std::min(latest->folded_commit, latest->commits),
                  "the file that its WAL was written for");
  return latest->commits < folded->commits ? Wal::kIgnored : Wal::kUsed;
}

void require_latest_catalog(Disk& disk, const Layout& layout, int64_t copied_commit) {
  if (way_to_latest_state(disk, layout, copied_commit) == Wal::kIgnored) {
    throw Damage(fmt::format("{} is older than the catalog", layout.wal().native()));
  }
}

}  // namespace dedupfs::store
