#pragma once

#include <nlohmann/json.hpp>

#include "store/check/findings.h"

namespace dedupfs::store {
struct Statistics;
}

// What commands say to a volume. A request is a JSON object with a "verb". Its reply holds results,
// or "error" and "errno". Strings may be any bytes. It is private to one release.
namespace dedupfs::tools {

using Json = nlohmann::ordered_json;

std::string encode_message(Json message);

// Throws EINVAL for anything that `encode_message` could not have made of an object.
Json decode_message(std::string_view text);

Json to_json(const store::Statistics& statistics);

// Carries findings in a reply.
class CollectedFindings : public store::Findings {
 public:
  void problem(const std::string& description) override;
  void damaged_file(const store::DamagedFile& file) override;
  void repaired(const std::string& action) override;

  // With the damaged files.
  int64_t problems() const { return problems_; }

  Json json() const;
  static void replay(const Json& collected, store::Findings& findings);
  static void replay_repairs(const Json& collected, store::Findings& findings);

 private:
  void add(Json finding);

  Json findings_ = Json::array();
  int64_t problems_ = 0;
  uint64_t left_out_ = 0;
};

}  // namespace dedupfs::tools
