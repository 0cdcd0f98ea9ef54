#include "tools/archive/tar_entry.h"

#include "fs/tree/acl.h"

namespace dedupfs::tools {
namespace {

using Kind = Owners::Kind;

struct AclKind {
  std::string_view key;
  std::string_view xattr;
};

constexpr std::array<AclKind, 2> kAclKinds = {
    {{"SCHILY.acl.access", fs::kAccessAclName}, {"SCHILY.acl.default", fs::kDefaultAclName}}};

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
  archive_entry_set_mtime(entry, inode.mtime.seconds, 0);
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
}

Bytes complete_headers(const fs::Member& member, Owners& owners, ByteView headers) {
  PaxValues values;
  const size_t own_block = for_each_record(headers, [&](const PaxRecord& record) {
    values[std::string(record.key)] = record.key == "GNU.sparse.name" ? member.path : record.value;
  });
  // The member's own block has these too. Python takes the first for a sparse file's whole size,
  // and GNU tar warns of the second.
  if (values.contains("GNU.sparse.name")) {
    values.erase("size");
  }
  values.erase("SCHILY.devminor");
  values["atime"] = format_pax_time(member.inode.atime);
  values["mtime"] = format_pax_time(member.inode.mtime);
  for (const auto& [name, value] : member.xattrs) {
    values[std::string(kXattrKey) + escape_xattr_name(name)] = as_text(value);
  }
  for (const AclKind& kind : kAclKinds) {
    if (const auto acl = member.xattrs.find(std::string(kind.xattr)); acl != member.xattrs.end()) {
      values[std::string(kind.key)] = format_pax_acl(acl->second, owners);
    }
  }
  Bytes completed = make_pax_header(values);
  append(completed, headers.subspan(own_block));
  return completed;
}

}  // namespace dedupfs::tools
