#include "store/objects/aws_file.h"

#include <fmt/core.h>

#include <algorithm>
#include <sstream>

#include "store/disk/text_file.h"

// The dialect is that of Python's configparser. inih cannot read it: it cuts long headings short,
// and takes any indented line for the rest of a value.
namespace dedupfs::store {
namespace {

constexpr size_t kMaxAwsFileBytes = 256 * kKiB;
constexpr const char* kBlanks = " \t\f\v";

struct AwsSection {
  std::string heading;
  AwsSettings settings;
};

// Copying from a web page can leave a no-break space where a plain one was.
std::string with_plain_spaces(std::string text) {
  for (size_t at = 0; (at = text.find("\xc2\xa0", at)) != std::string::npos;) {
    text.erase(at, 1)[at] = ' ';
  }
  return text;
}

std::string trimmed(std::string text) {
  text.erase(text.find_last_not_of(kBlanks) + 1);
  return text.erase(0, text.find_first_not_of(kBlanks));
}

bool is_plain_ascii(std::string_view name) {
  return std::all_of(name.begin(), name.end(), [](char c) { return c >= ' ' && c <= '~'; });
}

std::vector<AwsSection> parse_sections(const std::string& text, const Path& path) {
  std::vector<AwsSection> sections;
  std::string* value = nullptr;
  size_t indent_of_name = 0;
  std::istringstream lines(text);
  int number = 1;
  for (std::string raw; std::getline(lines, raw); ++number) {
    const std::string line = trimmed(raw);
    const size_t indent = raw.find_first_not_of(kBlanks);
    if (line.empty() || line[0] == '#' || line[0] == ';') {
      continue;
    }
    const size_t sign = line.find_first_of("=:");
    std::string name = trimmed(line.substr(0, sign));
    if (value != nullptr && indent > indent_of_name) {
      *value += '\n' + line;
    } else if (line[0] == '[' && line.find(']') != std::string::npos) {
      sections.push_back({trimmed(line.substr(1, line.find(']') - 1))});
      value = nullptr;
    } else if (sections.empty() || sign == std::string::npos || !is_plain_ascii(name)) {
      throw Error(EINVAL,
                  fmt::format("line {} of {} is neither [PROFILE] nor a NAME = VALUE below one",
                              number, path.native()));
    } else {
      std::transform(name.begin(), name.end(), name.begin(),
                     [](unsigned char c) { return std::tolower(c); });
      value = &(sections.back().settings[name] = trimmed(line.substr(sign + 1)));
      indent_of_name = indent;
    }
  }
  return sections;
}

bool is_heading_of(const std::string& heading, AwsFile kind, const std::string& profile) {
  constexpr std::string_view kWord = "profile";
  if (kind == AwsFile::kCredentials || heading == "default") {
    return heading == profile;
  }
  if (heading.find_first_of(kBlanks) != kWord.size() || !heading.starts_with(kWord)) {
    return false;
  }
  const std::string name = trimmed(heading.substr(kWord.size()));
  return name == profile || name == fmt::format("\"{}\"", profile) ||
         name == fmt::format("'{}'", profile);
}

}  // namespace

AwsSettings read_aws_profile(const Path& path, AwsFile kind, const std::string& profile) {
  std::string text;
  runs_without(ENOENT, [&] { text = with_plain_spaces(read_text_file(path, kMaxAwsFileBytes)); });
  std::vector<AwsSection> sections = parse_sections(text, path);
  AwsSettings settings;
  AwsSettings shared;
  std::optional<std::string> heading;
  // The last spelling of the heading counts, and the last of two values. Merging keeps what is
  // there.
  for (auto section = sections.rbegin(); section != sections.rend(); ++section) {
    if (heading ? section->heading == heading : is_heading_of(section->heading, kind, profile)) {
      settings.merge(section->settings);
      heading = section->heading;
    } else if (section->heading == "DEFAULT") {
      shared.merge(section->settings);
    }
  }
  if (heading) {
    settings.merge(shared);
  }
  return settings;
}

}  // namespace dedupfs::store
