#include "store/check/parity_check.h"

#include <fmt/core.h>

#include "store/volume/parity_of.h"

namespace dedupfs::store {
namespace {

std::optional<std::string> describe_condition(const Pack& pack,
                                              const ParityDirectory::Condition& condition) {
  if (condition.needs_rewriting || !condition.is_whole) {
    return fmt::format("{} is damaged, and its parity {}", describe(pack),
                       condition.is_whole ? "gives back all of it" : "is not enough");
  }
  return condition.damaged_parity_bytes > 0
             ? std::optional(fmt::format("the parity of {} is damaged", describe(pack)))
             : std::nullopt;
}

}  // namespace

void drop_pack_from_cache(Volume& volume, const Pack& pack) {
  if (!pack.name) {
    drop_from_cache(volume.layout().open_pack(pack.id));
  } else if (const ParityDirectory* directory = parity_of(volume)) {
    drop_from_cache(directory->path_of(*pack.name));
    drop_from_cache(directory->parity_path(*pack.name));
  }
}

void drop_catalogs_from_cache(const Layout& layout) {
  drop_from_cache(layout.catalog());
  std::ranges::for_each(list_if_readable(layout.backups()), drop_from_cache);
}

void drop_all_from_cache(Volume& volume) {
  drop_catalogs_from_cache(volume.layout());
  for_each_in_use(volume, [&](const Pack& pack) { drop_pack_from_cache(volume, pack); });
}

std::optional<std::string> mendable_damage(Volume& volume, const Pack& pack) {
  ParityDirectory* directory = parity_of(volume);
  const auto has_parity = [&] { return directory->parity_disk_bytes(pack) > 0; };
  if (directory == nullptr || !is_in_place(volume, pack) || !has_parity()) {
    return std::nullopt;
  }
  // Reclaiming may take it meanwhile.
  const ParityDirectory::Condition condition = directory->examine(pack);
  return has_parity() ? describe_condition(pack, condition) : std::nullopt;
}

void check_parity(Volume& volume, Depth depth, Findings& findings) {
  ParityDirectory* directory = parity_of(volume);
  if (directory == nullptr) {
    return;
  }
  const std::set<PackId> met = directory->met_damage();
  for_each_in_use(volume, [&](const Pack& pack) {
    std::optional<std::string> problem;
    if (met.contains(pack.id)) {
      problem = mendable_damage(volume, pack);
      if (!problem) {
        problem =
            fmt::format("{} could not be read, though a second try succeeded", describe(pack));
      }
    } else if (depth == Depth::kData) {
      problem = pack.live_bytes < pack.record_bytes
                    ? mendable_damage(volume, pack)
                    : describe_condition(pack, directory->examine_parity(pack));
    }
    if (problem) {
      findings.problem(*problem);
    }
  });
}

void check_mended_pages(Volume& volume, Findings& findings) {
  if (const uint64_t bytes = volume.catalog().mended_pages().bytes; bytes > 0) {
    findings.problem(fmt::format(
        "{} bytes of the catalog are damaged, and a spare copy gives them back", bytes));
  }
}

uint64_t count_without_parity(Volume& volume) {
  uint64_t count = 0;
  for_each_in_use(volume, [&](const Pack& pack) { count += awaits_parity(volume, pack) ? 1 : 0; });
  return count;
}

}  // namespace dedupfs::store
