#include "store/catalog/counters.h"

#include <fmt/core.h>

#include <vector>

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

// These have no row until they first differ from 0.
bool is_optional(std::string_view name) {
  return name == "folded_commit" || name == "scrubbed_down_to" || name.starts_with("parity_") ||
         name.starts_with("healed_") || name.starts_with("last_scrub_");
}

// Pairs each name with a pointer to its value, const if `counters` is.
auto fields_of(auto& counters) {
  std::vector<std::pair<std::string_view, decltype(&counters.generation)>> fields = {
      {"next_inode", &counters.next_inode},
      {"next_cookie", &counters.next_cookie},
      {"next_chunk", &counters.next_chunk},
      {"next_pack", &counters.next_pack},
      {"generation", &counters.generation},
      {"frozen", &counters.frozen},
      {"commits", &counters.commits},
      {"scrubbed_pack", &counters.scrubbed_pack},
      {"folded_commit", &counters.folded_commit},
      {"scrubbed_down_to", &counters.scrubbed_down_to},
      {"parity_up_to", &counters.parity_up_to},
      {"parity_percent", &counters.parity_percent},
      {"healed_bytes", &counters.healed_bytes},
      {"healed_at_s", &counters.healed_at_s},
      {"last_scrub_ended_at_s", &counters.last_scrub.ended_at_s},
      {"last_scrub_duration_ms", &counters.last_scrub.duration_ms},
      {"last_scrub_read_bytes", &counters.last_scrub.read_bytes},
      {"last_scrub_healed_bytes", &counters.last_scrub.healed_bytes},
      {"last_scrub_problems", &counters.last_scrub.problems},
  };
  for (const TotalField& field : kTotalFields) {
    fields.emplace_back(field.name, &(counters.totals.*field.member));
  }
  return fields;
}

}  // namespace

const Sql Counters::kSchema = R"(
  CREATE TABLE counters (
    name TEXT PRIMARY KEY,
    value INTEGER NOT NULL
  ) WITHOUT ROWID)";

Counters Counters::load(Database& database) {
  Counters counters;
  for (const auto& [name, value] : fields_of(counters)) {
    const auto saved =
        database.value<int64_t>("SELECT value FROM counters WHERE name = CAST(? AS TEXT)", name);
    if (!saved && !is_optional(name)) {
      throw Damage(fmt::format("the catalog lacks its counter {}", name));
    }
    *value = saved.value_or(0);
  }
  return counters;
}

void Counters::save(Database& database, const Counters* saved) const {
  const auto fields = fields_of(*this);
  const auto saved_fields = fields_of(saved != nullptr ? *saved : *this);
  for (size_t i = 0; i < fields.size(); ++i) {
    const auto& [name, value] = fields[i];
    if (saved == nullptr ? !is_optional(name) || *value != 0 : *value != *saved_fields[i].second) {
      database.run("INSERT OR REPLACE INTO counters VALUES (CAST(? AS TEXT), ?)", name, *value);
    }
  }
}

}  // namespace dedupfs::store
