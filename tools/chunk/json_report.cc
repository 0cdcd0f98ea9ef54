#include <nlohmann/json.hpp>

#include "tools/chunk/reports.h"

namespace dedupfs::tools {

using Json = nlohmann::ordered_json;

std::string as_json(const std::vector<Score>& scores) {
  Json rows = Json::array();
  for (const Score& score : scores) {
    Json row;
    for (const auto& field : chunker::to_fields(score.params)) {
      std::visit([&](const auto& value) { row[field.first] = value; }, field.second);
    }
    row["bytes"] = score.bytes;
    row["chunks"] = score.chunks;
    row["duplicate_bytes"] = score.duplicate_bytes;
    row["duplicate_share"] = score.duplicate_share();
    row["mean_len"] = score.mean_len();
    row["len_deviation"] = score.len_deviation();
    row["share_at_max_len"] = score.share_at_max_len();
    row["gigabytes_per_second"] = score.gigabytes_per_second();
    row["histogram_bin_len"] = score.bin_len();
    row["histogram"] = score.histogram;
    rows.push_back(std::move(row));
  }
  return rows.dump(2) + "\n";
}

std::string as_json(const std::vector<Quality>& qualities) {
  Json rows = Json::array();
  for (const Quality& quality : qualities) {
    rows.push_back({{"rollsum", name_of(quality.sum.kind)},
                    {"map", name_of(*quality.sum.map)},
                    {"windows", quality.windows},
                    {"collisions", quality.collisions},
                    {"clustering", quality.clustering},
                    {"score", quality.score()}});
  }
  return rows.dump(2) + "\n";
}

}  // namespace dedupfs::tools
