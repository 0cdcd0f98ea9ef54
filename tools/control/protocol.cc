#include "tools/control/protocol.h"

#include "store/report/statistics.h"
#include "tools/common/printable.h"

namespace dedupfs::tools {
namespace {

constexpr int kMaxDepth = 8;
constexpr size_t kMaxFindings = 50'000;

// Each byte becomes the code point of the same value, so that any name is valid JSON text.
std::string widen(const std::string& bytes) {
  std::string text;
  for (const unsigned char byte : bytes) {
    if (byte >= 0x80) {
      text += static_cast<char>(0xc0 | byte >> 6);
    }
    text += static_cast<char>(byte >= 0x80 ? byte & 0xbf : byte);
  }
  return text;
}

std::string narrow(const std::string& text) {
  std::string bytes;
  for (size_t i = 0; i < text.size(); ++i) {
    const auto lead = static_cast<unsigned char>(text[i]);
    refuse_if(lead > 0xc3, EINVAL, "the message holds a character that is not a byte");
    bytes += static_cast<char>(lead < 0x80 ? lead : lead << 6 | (text[++i] & 0x3f));
  }
  return bytes;
}

void convert_strings(Json& value, std::string (*convert)(const std::string&)) {
  if (value.is_string()) {
    value = convert(value.get_ref<const std::string&>());
  } else if (value.is_structured()) {
    for (Json& member : value) {
      convert_strings(member, convert);
    }
  }
}

}  // namespace

std::string encode_message(Json message) {
  convert_strings(message, widen);
  return message.dump();
}

Json decode_message(std::string_view text) {
  const auto limit_depth = [](int depth, Json::parse_event_t, Json&) {
    refuse_if(depth > kMaxDepth, EINVAL, "the message nests too deeply");
    return true;
  };
  Json message = Json::parse(text, limit_depth, false);
  refuse_if(!message.is_object(), EINVAL, "the message is not a JSON object");
  convert_strings(message, narrow);
  return message;
}

Json to_json(const store::Statistics& statistics) {
  Json json = {{"catalog_bytes", statistics.catalog_bytes},
               {"backup_bytes", statistics.backup_bytes},
               {"parity_bytes", statistics.parity_bytes},
               {"healed_bytes", statistics.healed.bytes},
               {"last_healed_time_seconds", statistics.healed.last_at_s},
               {"disk_bytes", statistics.disk_bytes}};
  for (const auto& [name, member] : store::kTotalFields) {
    json[std::string(name)] = statistics.totals.*member;
  }
  if (const std::optional<store::BucketStatistics>& bucket = statistics.bucket) {
    json["bucket"] = {{"remote", printable(bucket->url)},
                      {"remote_is_encrypted", bucket->is_encrypted},
                      {"remote_is_complete", bucket->is_complete},
                      {"remote_is_superseded", bucket->is_superseded},
                      {"remote_is_read_only", bucket->is_read_only},
                      {"remote_damaged_packs", bucket->damaged_packs},
                      {"upload_error", printable(bucket->upload_failure)},
                      {"remote_bytes", statistics.totals.pack_disk_bytes},
                      {"remote_copy_age_seconds", bucket->copy_age_s},
                      {"to_upload_bytes", bucket->waiting_bytes},
                      {"cached_bytes", bucket->cached_bytes}};
  }
  json["mirrors"] = Json::array();
  for (const store::MirrorAge& mirror : statistics.mirrors) {
    json["mirrors"].push_back(
        {{"dest", printable(mirror.url)},
         {"is_complete", mirror.is_complete},
         {"age_seconds", std::max<int64_t>(0, store::Timestamp::now().seconds - mirror.at_s)}});
  }
  return json;
}

void CollectedFindings::problem(const std::string& description) {
  ++problems_;
  add(description);
}

// Past the limit these are left out in silence, since they are no damage.
void CollectedFindings::repaired(const std::string& action) {
  if (findings_.size() < kMaxFindings / 2) {
    add({{"repair", action}});
  }
}

void CollectedFindings::damaged_file(const store::DamagedFile& file) {
  ++problems_;
  Json ranges = Json::array();
  for (const auto& [offset, length] : file.ranges) {
    ranges.push_back({offset, length});
  }
  add({{"path", file.path}, {"ranges", ranges}});
}

void CollectedFindings::add(Json finding) {
  if (findings_.size() < kMaxFindings) {
    findings_.push_back(std::move(finding));
  } else {
    ++left_out_;
  }
}

Json CollectedFindings::json() const {
  Json findings = findings_;
  if (left_out_ > 0) {
    findings.push_back(std::to_string(left_out_) +
                       " more findings are left out; fsck.dedupfs lists all");
  }
  return findings;
}

void CollectedFindings::replay_repairs(const Json& collected, store::Findings& findings) {
  for (const Json& finding : collected) {
    if (finding.contains("repair")) {
      findings.repaired(finding.at("repair"));
    }
  }
}

void CollectedFindings::replay(const Json& collected, store::Findings& findings) {
  for (const Json& finding : collected) {
    if (finding.is_string()) {
      findings.problem(finding);
      continue;
    }
    if (finding.contains("repair")) {
      findings.repaired(finding.at("repair"));
      continue;
    }
    store::DamagedFile file{finding.at("path")};
    for (const Json& range : finding.at("ranges")) {
      file.add_range(range.at(0), range.at(1));
    }
    findings.damaged_file(file);
  }
}

}  // namespace dedupfs::tools
