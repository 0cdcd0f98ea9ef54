#include "tools/archive/pax_records.h"

#include <fmt/core.h>
#include <linux/posix_acl.h>

#include <algorithm>
#include <charconv>
#include <numeric>

#include "fs/tree/acl.h"

namespace dedupfs::tools {
namespace {

// The places of fields in a header's block.
constexpr size_t kModeAt = 100;
constexpr size_t kSizeAt = 124;
constexpr size_t kChecksumAt = 148;
constexpr size_t kKindAt = 156;
constexpr size_t kMagicAt = 257;

constexpr uint32_t kSecond = 1'000'000'000;

size_t in_whole_blocks(size_t bytes) {
  return (bytes + kTarBlockBytes - 1) / kTarBlockBytes * kTarBlockBytes;
}

// Others would be misread.
bool is_plain_name(std::string_view name) {
  const auto is_plain = [](uint8_t byte) {
    return std::isalnum(byte) != 0 || byte == '_' || byte == '-' || byte == '.';
  };
  return !name.empty() && std::isdigit(static_cast<uint8_t>(name.front())) == 0 &&
         std::ranges::all_of(name, is_plain);
}

void require_well_formed(bool condition) {
  refuse_if(!condition, EINVAL, "a pax header is damaged");
}

template <typename Number>
std::optional<Number> whole_number(std::string_view text, int base = 10) {
  Number number = 0;
  const auto [end, failure] = std::from_chars(text.begin(), text.end(), number, base);
  return failure == std::errc() && end == text.end() ? std::optional(number) : std::nullopt;
}

// Takes what comes before the first of those bytes, and that byte.
std::string_view take_until(std::string_view& text, std::string_view ends) {
  const std::string_view taken = text.substr(0, text.find_first_of(ends));
  text.remove_prefix(std::min(text.size(), taken.size() + 1));
  return taken;
}

// Replaces `mark` and that many digits with the byte that they give, if `takes` that.
std::string unescape(std::string_view text, char mark, size_t length, int base, auto takes) {
  std::string bytes;
  for (size_t at = 0; at < text.size(); ++at) {
    const auto byte = text[at] == mark && at + length < text.size()
                          ? whole_number<uint8_t>(text.substr(at + 1, length), base)
                          : std::nullopt;
    const bool is_escape = byte && takes(*byte);
    bytes += is_escape ? static_cast<char>(*byte) : text[at];
    at += is_escape ? length : 0;
  }
  return bytes;
}

bool is_escaped_by_gnu(uint8_t byte) { return byte == '%' || byte == '='; }
bool any_byte(uint8_t /*byte*/) { return true; }

// "TAG:NAME:rwx", and then perhaps ":ID" or a comment.
std::optional<fs::Acl::Entry> parse_acl_entry(std::string_view text, Owners& owners) {
  const std::string_view tag = take_until(text, ":");
  const std::string name = unescape(take_until(text, ":"), '\\', 3, 8, any_byte);
  fs::Acl::Entry entry{.id = UINT32_MAX};
  for (const char letter : take_until(text, ": \t")) {
    const size_t bit = std::string_view("xwr-").find(letter);
    require_well_formed(bit != std::string_view::npos);
    entry.permissions = static_cast<uint16_t>((entry.permissions | 1U << bit) & 7U);
  }
  const bool is_user = tag == "user" || tag == "u";
  if (!is_user && tag != "group" && tag != "g") {
    require_well_formed(tag == "mask" || tag == "m" || tag == "other" || tag == "o");
    entry.tag = tag.front() == 'm' ? ACL_MASK : ACL_OTHER;
    return entry;
  }
  if (name.empty()) {
    entry.tag = is_user ? ACL_USER_OBJ : ACL_GROUP_OBJ;
    return entry;
  }
  const std::optional<int64_t> number = whole_number<int64_t>(name);
  const std::optional<uint32_t> id =
      owners.id_of(is_user ? Owners::Kind::kUser : Owners::Kind::kGroup, number ? "" : name.c_str(),
                   whole_number<int64_t>(text).value_or(number.value_or(-1)));
  entry.tag = is_user ? ACL_USER : ACL_GROUP;
  entry.id = id.value_or(0);
  return id ? std::optional(entry) : std::nullopt;
}

}  // namespace

// A record is "LENGTH KEY=VALUE\n", where LENGTH counts all of it.
size_t for_each_record(ByteView headers, const std::function<void(const PaxRecord&)>& visit) {
  std::string_view rest = as_text(headers);
  while (rest.size() > kTarBlockBytes &&
         std::string_view("xXgKLVA").find(rest[kKindAt]) != std::string_view::npos) {
    const char kind = rest[kKindAt];
    const size_t size = std::strtoul(std::string(rest.substr(kSizeAt, 12)).c_str(), nullptr, 8);
    const bool is_pax = kind == 'x' || kind == 'X' || kind == 'g';
    for (std::string_view body = is_pax ? rest.substr(kTarBlockBytes, size) : ""; !body.empty();) {
      const size_t digits = body.find(' ');
      const size_t length = whole_number<size_t>(body.substr(0, digits)).value_or(0);
      require_well_formed(length <= body.size() && body.find('=') < length &&
                          body[length - 1] == '\n');
      std::string_view record = body.substr(digits + 1, length - digits - 2);
      const std::string_view key = take_until(record, "=");
      visit({key, record, kind == 'g'});
      body.remove_prefix(length);
    }
    rest.remove_prefix(std::min(rest.size(), kTarBlockBytes + in_whole_blocks(size)));
  }
  return headers.size() - rest.size();
}

Bytes make_pax_header(const PaxValues& values) {
  Bytes header(kTarBlockBytes);
  for (const auto& [key, value] : values) {
    const size_t rest = key.size() + value.size() + 3;
    const size_t length = rest + fmt::formatted_size("{}", rest + fmt::formatted_size("{}", rest));
    append(header, as_bytes(fmt::format("{} {}={}\n", length, key, value)));
  }
  const auto set = [&header](size_t at, std::string_view text) {
    std::ranges::copy(text, &header[at]);
  };
  set(0, "PaxHeader");
  set(kModeAt, "0000600");
  set(kSizeAt, fmt::format("{:011o}", header.size() - kTarBlockBytes));
  set(kChecksumAt, "        ");
  set(kKindAt, "x");
  set(kMagicAt, "ustar");
  set(kMagicAt + 6, "00");
  set(kChecksumAt,
      fmt::format("{:07o}", std::accumulate(header.begin(), header.begin() + kTarBlockBytes, 0U)));
  header.resize(in_whole_blocks(header.size()));
  return header;
}

int64_t parse_pax_number(std::string_view text) {
  const std::optional<int64_t> number = whole_number<int64_t>(text);
  require_well_formed(number.has_value());
  return *number;
}

// "-1.25" is a quarter of a second before -1.
fs::Timestamp parse_pax_time(std::string_view text) {
  const bool is_negative = text.starts_with('-');
  const int64_t seconds = parse_pax_number(take_until(text, "."));
  const auto fraction = whole_number<uint32_t>(fmt::format("{:0<9.9}", text));
  require_well_formed(fraction && seconds > INT64_MIN);
  return is_negative && *fraction > 0 ? fs::Timestamp{seconds - 1, kSecond - *fraction}
                                      : fs::Timestamp{seconds, *fraction};
}

std::string format_pax_time(fs::Timestamp time) {
  return time.seconds < 0 && time.nanoseconds > 0
             ? fmt::format("-{}.{:09}", -(time.seconds + 1), kSecond - time.nanoseconds)
             : fmt::format("{}.{:09}", time.seconds, time.nanoseconds);
}

std::optional<Bytes> parse_pax_acl(std::string_view text, Owners& owners) {
  std::vector<fs::Acl::Entry> entries;
  while (!text.empty()) {
    if (const std::string_view line = take_until(text, ",\n"); !line.empty()) {
      const std::optional<fs::Acl::Entry> entry = parse_acl_entry(line, owners);
      if (!entry) {
        return std::nullopt;
      }
      entries.push_back(*entry);
    }
  }
  return fs::Acl(std::move(entries)).encode();
}

std::string format_pax_acl(ByteView acl, Owners& owners) {
  static const std::map<uint16_t, std::string_view> words = {
      {ACL_USER_OBJ, "user"}, {ACL_USER, "user"}, {ACL_GROUP_OBJ, "group"},
      {ACL_GROUP, "group"},   {ACL_MASK, "mask"}, {ACL_OTHER, "other"}};
  std::string text;
  for (const fs::Acl decoded(acl); const auto& [tag, bits, id] : decoded.entries()) {
    std::string who;
    if (tag == ACL_USER || tag == ACL_GROUP) {
      const char* name =
          owners.name_of(tag == ACL_USER ? Owners::Kind::kUser : Owners::Kind::kGroup, id);
      who = name != nullptr && is_plain_name(name) ? name : std::to_string(id);
    }
    text += fmt::format("{}{}:{}:{}{}{}", text.empty() ? "" : ",", words.at(tag), who,
                        (bits & ACL_READ) != 0 ? 'r' : '-', (bits & ACL_WRITE) != 0 ? 'w' : '-',
                        (bits & ACL_EXECUTE) != 0 ? 'x' : '-');
  }
  return text;
}

std::string escape_xattr_name(std::string_view name) {
  std::string text;
  for (const char byte : name) {
    text += is_escaped_by_gnu(byte) ? fmt::format("%{:02X}", byte) : std::string(1, byte);
  }
  return text;
}

std::string unescape_xattr_name(std::string_view text, Escaping escaping) {
  return unescape(text, '%', 2, 16, escaping == Escaping::kGnu ? is_escaped_by_gnu : any_byte);
}

}  // namespace dedupfs::tools
