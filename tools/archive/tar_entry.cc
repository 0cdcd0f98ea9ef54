#include "tools/archive/tar_entry.h"

#include <archive.h>
#include <fmt/core.h>
#include <linux/posix_acl.h>

#include <algorithm>
#include <charconv>
#include <climits>
#include <set>

#include "fs/tree/acl.h"

namespace dedupfs::tools {
namespace {

using Kind = Owners::Kind;

constexpr std::string_view kXattrKey = "SCHILY.xattr.";
constexpr uint32_t kSecond = 1'000'000'000;

constexpr std::array<std::pair<int, std::string_view>, 2> kAcls = {
    {{ARCHIVE_ENTRY_ACL_TYPE_ACCESS, fs::kAccessAclName},
     {ARCHIVE_ENTRY_ACL_TYPE_DEFAULT, fs::kDefaultAclName}}};

struct AclTag {
  int in_archive;
  uint16_t in_kernel;

  bool is_named() const { return in_kernel == ACL_USER || in_kernel == ACL_GROUP; }
  Kind kind() const { return in_kernel == ACL_USER ? Kind::kUser : Kind::kGroup; }
};

constexpr std::array<AclTag, 6> kAclTags = {{{ARCHIVE_ENTRY_ACL_USER_OBJ, ACL_USER_OBJ},
                                             {ARCHIVE_ENTRY_ACL_USER, ACL_USER},
                                             {ARCHIVE_ENTRY_ACL_GROUP_OBJ, ACL_GROUP_OBJ},
                                             {ARCHIVE_ENTRY_ACL_GROUP, ACL_GROUP},
                                             {ARCHIVE_ENTRY_ACL_MASK, ACL_MASK},
                                             {ARCHIVE_ENTRY_ACL_OTHER, ACL_OTHER}}};

AclTag find_tag(int value, auto AclTag::*member) {
  const auto* tag = std::ranges::find(kAclTags, value, member);
  return tag != kAclTags.end() ? *tag : throw Error(EINVAL, "its ACL is not valid");
}

// "-1.25" is a quarter of a second before -1, and libarchive takes it for a quarter after.
fs::Timestamp from_pax_time(int64_t seconds, int64_t nanoseconds) {
  const auto fraction = static_cast<uint32_t>(nanoseconds);
  return seconds < 0 && fraction > 0 ? fs::Timestamp{seconds - 1, kSecond - fraction}
                                     : fs::Timestamp{seconds, fraction};
}

bool is_in_last_second_of_1969(fs::Timestamp time) {
  return time.seconds == -1 && time.nanoseconds > 0;
}

// The stand-in for "-0.25" is "-1.25".
fs::Timestamp to_pax_time(fs::Timestamp time) {
  return time.seconds < 0 && time.nanoseconds > 0
             ? fs::Timestamp{std::min<int64_t>(time.seconds + 1, -1), kSecond - time.nanoseconds}
             : time;
}

std::string text_or_empty(const char* text) { return text != nullptr ? text : ""; }

// GNU tar escapes just these two bytes of an attribute's name, and libarchive far more.
constexpr std::string_view kEscapedByGnu = "%=";

std::string escaped(std::string_view name) {
  std::string text;
  for (const char byte : name) {
    text += kEscapedByGnu.find(byte) == std::string::npos ? std::string(1, byte)
                                                          : fmt::format("%{:02X}", byte);
  }
  return text;
}

// With `only` empty, any byte may have been escaped.
std::string unescaped(std::string_view text, std::string_view only = "") {
  std::string name;
  for (size_t at = 0; at < text.size(); ++at) {
    uint8_t byte = 0;
    const std::string_view digits = text.substr(at + 1, 2);
    const bool is_escape =
        text[at] == '%' && digits.size() == 2 &&
        std::from_chars(digits.begin(), digits.end(), byte, 16).ptr == digits.end() &&
        (only.empty() || only.find(static_cast<char>(byte)) != std::string::npos);
    name += is_escape ? static_cast<char>(byte) : text[at];
    at += is_escape ? 2 : 0;
  }
  return name;
}

// bsdtar writes each attribute twice, and libarchive unescapes the name of only one.
std::map<std::string, Bytes> xattrs_of(archive_entry* entry) {
  std::vector<std::pair<std::string, Bytes>> given;
  const char* name = nullptr;
  const void* value = nullptr;
  size_t length = 0;
  archive_entry_xattr_reset(entry);
  while (archive_entry_xattr_next(entry, &name, &value, &length) == ARCHIVE_OK) {
    const auto* bytes = static_cast<const uint8_t*>(value);
    given.emplace_back(name, Bytes(bytes, bytes + length));
  }
  const auto has_twin = [&given](const auto& one) {
    return std::ranges::any_of(given, [&one](const auto& other) {
      return &other != &one && other.second == one.second &&
             (other.first == unescaped(one.first) || one.first == unescaped(other.first));
    });
  };
  const bool is_doubled = std::ranges::all_of(given, has_twin);
  std::map<std::string, Bytes> xattrs;
  // The longer name of a pair is the escaped one, and comes first.
  std::ranges::sort(given, std::greater(), [](const auto& one) { return one.first.size(); });
  for (std::multiset<std::string> twins_to_come; auto& [text, bytes] : given) {
    if (const auto twin = twins_to_come.find(text); twin != twins_to_come.end()) {
      twins_to_come.erase(twin);
    } else if (is_doubled) {
      xattrs[*twins_to_come.insert(unescaped(text))] = std::move(bytes);
    } else {
      xattrs[unescaped(text, kEscapedByGnu)] = std::move(bytes);
    }
  }
  return xattrs;
}

// An archive may have an ACL as text, as an attribute, or as both.
void take_acl(archive_entry* entry, int type, const std::string& xattr, Owners& owners,
              fs::Member& member) {
  std::vector<fs::Acl::Entry> entries;
  int permissions = 0;
  int tag_value = 0;
  int number = 0;
  const char* name = nullptr;
  archive_entry_acl_reset(entry, type);
  for (int its_type = 0; archive_entry_acl_next(entry, type, &its_type, &permissions, &tag_value,
                                                &number, &name) == ARCHIVE_OK;) {
    const AclTag tag = find_tag(tag_value, &AclTag::in_archive);
    // libarchive reads any larger number as INT_MAX, but also keeps it as the name.
    int64_t given = number;
    if (const std::string_view text = name != nullptr ? name : ""; number == INT_MAX) {
      std::from_chars(text.begin(), text.end(), given);
    }
    const std::optional<uint32_t> id =
        tag.is_named() ? owners.id_of(tag.kind(), name, given) : UINT32_MAX;
    if (!id && member.xattrs.contains(xattr)) {
      return;
    }
    if (!id) {
      throw Error(EINVAL, fmt::format("its ACL names {}, who is unknown here; make the archive "
                                      "with --xattrs too",
                                      text_or_empty(name)));
    }
    entries.push_back({tag.in_kernel, static_cast<uint16_t>(permissions), *id});
  }
  if (!entries.empty()) {
    member.xattrs[xattr] = fs::Acl(std::move(entries)).encode();
  }
}

void give_acl(const fs::Acl& acl, int type, Owners& owners, archive_entry* entry) {
  for (const fs::Acl::Entry& one : acl.entries()) {
    const AclTag tag = find_tag(one.tag, &AclTag::in_kernel);
    const char* name = tag.is_named() ? owners.name_of(tag.kind(), one.id) : nullptr;
    const std::string number = std::to_string(one.id);
    const bool fits = one.id <= INT_MAX;
    archive_entry_acl_add_entry(entry, type, one.permissions, tag.in_archive,
                                fits ? static_cast<int>(one.id) : -1,
                                tag.is_named() && name == nullptr ? number.c_str() : name);
  }
}

// The attribute's place among the member's, in as many digits as its escaped name has bytes.
std::string stand_in(size_t index, std::string_view name) {
  return fmt::format("{:0{}}", index, escaped(name).size());
}

}  // namespace

fs::Member member_of(archive_entry* entry, Owners& owners) {
  fs::Member member{.path = text_or_empty(archive_entry_pathname(entry)),
                    .linked_path = text_or_empty(archive_entry_hardlink(entry))};
  const auto uid = owners.id_of(Kind::kUser, archive_entry_uname(entry), archive_entry_uid(entry));
  const auto gid = owners.id_of(Kind::kGroup, archive_entry_gname(entry), archive_entry_gid(entry));
  refuse_if(!uid || !gid, EINVAL, "its owner or group is out of range");
  refuse_if(archive_entry_rdev(entry) > UINT32_MAX, EINVAL, "its device number is out of range");
  refuse_if((archive_entry_acl_types(entry) & ARCHIVE_ENTRY_ACL_TYPE_NFS4) != 0, EINVAL,
            "it has an NFSv4 ACL, which a volume cannot keep");
  const mode_t mode = archive_entry_mode(entry);
  member.inode = {
      .mode = mode,
      .uid = *uid,
      .gid = *gid,
      .size_bytes = S_ISREG(mode) ? static_cast<uint64_t>(archive_entry_size(entry)) : 0,
      .device =
          S_ISCHR(mode) || S_ISBLK(mode) ? static_cast<uint32_t>(archive_entry_rdev(entry)) : 0,
      .atime = archive_entry_atime_is_set(entry) != 0
                   ? from_pax_time(archive_entry_atime(entry), archive_entry_atime_nsec(entry))
                   : fs::Timestamp::now(),
      .mtime = from_pax_time(archive_entry_mtime(entry), archive_entry_mtime_nsec(entry)),
      .target = S_ISLNK(mode) ? text_or_empty(archive_entry_symlink(entry)) : ""};
  member.xattrs = xattrs_of(entry);
  for (const auto& [type, name] : kAcls) {
    take_acl(entry, type, std::string(name), owners, member);
  }
  return member;
}

void describe_member(const fs::Member& member, Owners& owners, archive_entry* entry) {
  const fs::Inode& inode = member.inode;
  archive_entry_copy_pathname(entry, member.path.c_str());
  archive_entry_set_uid(entry, inode.uid);
  archive_entry_set_gid(entry, inode.gid);
  archive_entry_copy_uname(entry, owners.name_of(Kind::kUser, inode.uid));
  archive_entry_copy_gname(entry, owners.name_of(Kind::kGroup, inode.gid));
  const fs::Timestamp atime = to_pax_time(inode.atime);
  const fs::Timestamp mtime = to_pax_time(inode.mtime);
  archive_entry_set_atime(entry, atime.seconds, atime.nanoseconds);
  archive_entry_set_mtime(entry, mtime.seconds, mtime.nanoseconds);
  archive_entry_set_mode(entry, inode.mode);
  if (!member.linked_path.empty()) {
    archive_entry_copy_hardlink(entry, member.linked_path.c_str());
    return;
  }
  archive_entry_set_rdev(entry, inode.device);
  if (S_ISLNK(inode.mode)) {
    archive_entry_copy_symlink(entry, inode.target.c_str());
  }
  if (inode.is_regular()) {
    archive_entry_set_size(entry, static_cast<int64_t>(inode.size_bytes));
  }
  if (inode.is_regular() && inode.size_bytes > 0 &&
      (member.data.empty() || member.data.front().length < inode.size_bytes)) {
    for (const auto [offset, length] : member.data) {
      archive_entry_sparse_add_entry(entry, static_cast<int64_t>(offset),
                                     static_cast<int64_t>(length));
    }
    if (member.data.empty()) {
      archive_entry_sparse_add_entry(entry, archive_entry_size(entry), 0);
    }
  }
  for (size_t index = 0; const auto& [name, value] : member.xattrs) {
    archive_entry_xattr_add_entry(entry, stand_in(index++, name).c_str(), value.data(),
                                  value.size());
  }
  for (const auto& [type, name] : kAcls) {
    if (const auto acl = member.xattrs.find(std::string(name)); acl != member.xattrs.end()) {
      give_acl(fs::Acl(acl->second), type, owners, entry);
    }
  }
}

// A pax header is one block, and then records of the form "LENGTH KEY=VALUE\n", and zeros.
void replace_stand_ins(const fs::Member& member, MutableByteView headers) {
  constexpr size_t kBlockBytes = 512;
  const std::string_view text = as_text(headers.first(headers.size() - kBlockBytes));
  for (size_t at = kBlockBytes, length = 0; at < text.size() && text[at] != '\0'; at += length) {
    const size_t key = std::from_chars(&text[at], text.end(), length).ptr - text.begin() + 1;
    const std::string_view record = text.substr(key, at + length - key);
    if (size_t index = 0; record.starts_with(kXattrKey)) {
      std::from_chars(&record[kXattrKey.size()], record.end(), index);
      std::ranges::copy(
          escaped(std::next(member.xattrs.begin(), static_cast<ssize_t>(index))->first),
          &headers[key + kXattrKey.size()]);
    } else if ((record.starts_with("atime=") && is_in_last_second_of_1969(member.inode.atime)) ||
               (record.starts_with("mtime=") && is_in_last_second_of_1969(member.inode.mtime))) {
      headers[key + record.find('1')] = '0';
    }
  }
}

}  // namespace dedupfs::tools
