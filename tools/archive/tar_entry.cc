#include "tools/archive/tar_entry.h"

#include <fmt/core.h>
#include <linux/posix_acl.h>

#include <algorithm>
#include <climits>

#include "fs/tree/acl.h"

namespace dedupfs::tools {
namespace {

using Kind = Owners::Kind;

struct AclKind {
  int in_archive;
  std::string_view key;
  std::string_view xattr;
};

constexpr std::array<AclKind, 2> kAclKinds = {
    {{ARCHIVE_ENTRY_ACL_TYPE_ACCESS, "SCHILY.acl.access", fs::kAccessAclName},
     {ARCHIVE_ENTRY_ACL_TYPE_DEFAULT, "SCHILY.acl.default", fs::kDefaultAclName}}};

std::string text_or_empty(const char* text) { return text != nullptr ? text : ""; }

const std::string* find_value(const PaxValues& values, std::string_view key) {
  const auto found = values.find(key);
  return found != values.end() && !found->second.empty() ? &found->second : nullptr;
}

uint32_t owner_of(archive_entry* entry, Kind kind, const PaxValues& values, Owners& owners) {
  const bool is_user = kind == Kind::kUser;
  const std::string* name = find_value(values, is_user ? "uname" : "gname");
  const std::string* number = find_value(values, is_user ? "uid" : "gid");
  const char* plain_name = is_user ? archive_entry_uname(entry) : archive_entry_gname(entry);
  const int64_t plain_number = is_user ? archive_entry_uid(entry) : archive_entry_gid(entry);
  const std::optional<uint32_t> id =
      owners.id_of(kind, name != nullptr ? name->c_str() : plain_name,
                   number != nullptr ? parse_pax_number(*number) : plain_number);
  return id ? *id : throw Error(EINVAL, "its owner or group is out of range");
}

fs::Timestamp time_of(const PaxValues& values, std::string_view key, fs::Timestamp otherwise) {
  const std::string* text = find_value(values, key);
  return text != nullptr ? parse_pax_time(*text) : otherwise;
}

// libarchive leaves the names under GNU tar's key escaped. bsdtar writes each attribute under that
// key and under its own.
std::map<std::string, Bytes> xattrs_of(archive_entry* entry, const PaxValues& values) {
  std::map<std::string, Bytes> xattrs;
  const char* name = nullptr;
  const void* value = nullptr;
  size_t length = 0;
  for (int left = archive_entry_xattr_reset(entry); left > 0; --left) {
    archive_entry_xattr_next(entry, &name, &value, &length);
    if (!values.contains(std::string(kXattrKey) + name)) {
      const auto* bytes = static_cast<const uint8_t*>(value);
      xattrs[name].assign(bytes, bytes + length);
    }
  }
  for (const auto& [key, bytes] : values) {
    if (key.starts_with(kXattrKey)) {
      const std::string text = key.substr(kXattrKey.size());
      const Escaping escaping =
          values.contains("LIBARCHIVE.xattr." + text) ? Escaping::kBsd : Escaping::kGnu;
      xattrs[unescape_xattr_name(text, escaping)].assign(bytes.begin(), bytes.end());
    }
  }
  return xattrs;
}

// An archive may have an ACL as text, with names; as an attribute, with numbers; or as both.
void take_acl(const AclKind& kind, const PaxValues& values, Owners& owners, fs::Member& member) {
  const std::string* text = find_value(values, kind.key);
  const bool has_numbers = member.xattrs.contains(std::string(kind.xattr));
  if (text == nullptr || (has_numbers && owners.is_numeric())) {
    return;
  }
  if (std::optional<Bytes> acl = parse_pax_acl(*text, owners)) {
    member.xattrs[std::string(kind.xattr)] = *std::move(acl);
  } else {
    refuse_if(!has_numbers, EINVAL,
              "its ACL names someone who is unknown here; make the archive with --xattrs too");
  }
}

// Other names would be misread, or make libarchive drop the whole ACL.
bool is_plain_name(const char* name) {
  const std::string text = text_or_empty(name);
  return !text.empty() && std::isdigit(static_cast<uint8_t>(text.front())) == 0 &&
         std::ranges::all_of(text, [](uint8_t byte) {
           return std::isalnum(byte) != 0 || byte == '_' || byte == '-' || byte == '.';
         });
}

void give_acl(const fs::Acl& acl, const AclKind& kind, Owners& owners, archive_entry* entry) {
  static const std::map<uint16_t, int> tags = {
      {ACL_USER_OBJ, ARCHIVE_ENTRY_ACL_USER_OBJ},   {ACL_USER, ARCHIVE_ENTRY_ACL_USER},
      {ACL_GROUP_OBJ, ARCHIVE_ENTRY_ACL_GROUP_OBJ}, {ACL_GROUP, ARCHIVE_ENTRY_ACL_GROUP},
      {ACL_MASK, ARCHIVE_ENTRY_ACL_MASK},           {ACL_OTHER, ARCHIVE_ENTRY_ACL_OTHER}};
  for (const auto& [tag, permissions, id] : acl.entries()) {
    std::string shown;
    if (tag == ACL_USER || tag == ACL_GROUP) {
      const char* name = owners.name_of(tag == ACL_USER ? Kind::kUser : Kind::kGroup, id);
      shown = is_plain_name(name) ? name : std::to_string(id);
    }
    archive_entry_acl_add_entry(entry, kind.in_archive, permissions, tags.at(tag),
                                id <= INT_MAX ? static_cast<int>(id) : -1, shown.c_str());
  }
}

bool is_in_last_second_of_1969(fs::Timestamp time) {
  return time.seconds == -1 && time.nanoseconds > 0;
}

// libarchive prints the two numbers side by side. The stand-in for "-0.25" is "-1.25".
fs::Timestamp as_printed(fs::Timestamp time) {
  return time.seconds < 0 && time.nanoseconds > 0
             ? fs::Timestamp{std::min<int64_t>(time.seconds + 1, -1),
                             1'000'000'000 - time.nanoseconds}
             : time;
}

// The attribute's place among the member's, in as many digits as its escaped name has bytes.
std::string stand_in(size_t index, std::string_view name) {
  return fmt::format("{:0{}}", index, escape_xattr_name(name).size());
}

void give_content(const fs::Member& member, archive_entry* entry) {
  const auto size_bytes = static_cast<int64_t>(member.inode.size_bytes);
  archive_entry_set_size(entry, size_bytes);
  if (member.data.empty() && size_bytes > 0) {
    archive_entry_sparse_add_entry(entry, size_bytes, 0);
  }
  for (const auto [offset, length] : member.data) {
    if (length < member.inode.size_bytes) {
      archive_entry_sparse_add_entry(entry, static_cast<int64_t>(offset),
                                     static_cast<int64_t>(length));
    }
  }
}

}  // namespace

fs::Member member_of(archive_entry* entry, const PaxValues& values, Owners& owners) {
  refuse_if(archive_entry_rdev(entry) > UINT32_MAX, EINVAL, "its device number is out of range");
  refuse_if(values.contains("SCHILY.acl.ace"), EINVAL,
            "it has an NFSv4 ACL, which a volume cannot keep");
  const mode_t mode = archive_entry_mode(entry);
  const bool is_device = S_ISCHR(mode) || S_ISBLK(mode);
  fs::Member member{.path = text_or_empty(archive_entry_pathname(entry)),
                    .linked_path = text_or_empty(archive_entry_hardlink(entry))};
  member.inode = {
      .mode = mode,
      .uid = owner_of(entry, Kind::kUser, values, owners),
      .gid = owner_of(entry, Kind::kGroup, values, owners),
      .size_bytes = S_ISREG(mode) ? static_cast<uint64_t>(archive_entry_size(entry)) : 0,
      .device = is_device ? static_cast<uint32_t>(archive_entry_rdev(entry)) : 0,
      .atime = time_of(values, "atime", fs::Timestamp::now()),
      .mtime = time_of(values, "mtime", {archive_entry_mtime(entry)}),
      .target = S_ISLNK(mode) ? text_or_empty(archive_entry_symlink(entry)) : ""};
  member.xattrs = xattrs_of(entry, values);
  for (const AclKind& kind : kAclKinds) {
    take_acl(kind, values, owners, member);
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
  const fs::Timestamp atime = as_printed(inode.atime);
  const fs::Timestamp mtime = as_printed(inode.mtime);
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
  } else if (inode.is_regular()) {
    give_content(member, entry);
  }
  for (size_t index = 0; const auto& [name, value] : member.xattrs) {
    archive_entry_xattr_add_entry(entry, stand_in(index++, name).c_str(), value.data(),
                                  value.size());
  }
  for (const AclKind& kind : kAclKinds) {
    if (const auto acl = member.xattrs.find(std::string(kind.xattr)); acl != member.xattrs.end()) {
      give_acl(fs::Acl(acl->second), kind, owners, entry);
    }
  }
}

void replace_stand_ins(const fs::Member& member, MutableByteView headers) {
  const auto overwrite = [headers](std::string_view place, std::string_view text) {
    std::ranges::copy(text, &headers[place.data() - as_text(headers).data()]);
  };
  for_each_record(headers, [&](const PaxRecord& record) {
    if (record.key.starts_with(kXattrKey)) {
      const std::string_view index = record.key.substr(kXattrKey.size());
      overwrite(index, escape_xattr_name(
                           std::next(member.xattrs.begin(), parse_pax_number(index))->first));
    } else if ((record.key == "atime" && is_in_last_second_of_1969(member.inode.atime)) ||
               (record.key == "mtime" && is_in_last_second_of_1969(member.inode.mtime))) {
      overwrite(record.value, "-0");
    }
  });
}

}  // namespace dedupfs::tools
