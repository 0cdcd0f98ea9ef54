#pragma once

#include <map>
#include <optional>
#include <string>

#include "fs/node.h"
#include "store/base/bytes.h"
#include "tools/archive/owners.h"

// The records of pax headers, and the values that libarchive does not take or give as GNU tar does.
// All throw EINVAL for what is malformed.
namespace dedupfs::tools {

constexpr size_t kTarBlockBytes = 512;
constexpr std::string_view kXattrKey = "SCHILY.xattr.";

// `headers` are all the blocks of a member that come before its data. A global record is also for
// all later members. Returns the place of the member's own block.
struct PaxRecord {
  std::string_view key;
  std::string_view value;
  bool is_global;
};
size_t for_each_record(ByteView headers, const std::function<void(const PaxRecord&)>& visit);

using PaxValues = std::map<std::string, std::string, std::less<>>;

// A whole pax header with those records.
Bytes make_pax_header(const PaxValues& values);

int64_t parse_pax_number(std::string_view text);
fs::Timestamp parse_pax_time(std::string_view text);
std::string format_pax_time(fs::Timestamp time);

// In the kernel's form. None if it names someone who is unknown here.
std::optional<Bytes> parse_pax_acl(std::string_view text, Owners& owners);
std::string format_pax_acl(ByteView acl, Owners& owners);

// GNU tar escapes only `%` and `=` in the name of an attribute, and bsdtar far more.
enum class Escaping { kGnu, kBsd };
std::string escape_xattr_name(std::string_view name);
std::string unescape_xattr_name(std::string_view text, Escaping escaping);

}  // namespace dedupfs::tools
