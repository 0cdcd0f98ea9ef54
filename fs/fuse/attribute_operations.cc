#include "fs/fuse/server.h"
#include "fs/tree/attributes.h"
#include "fs/tree/xattrs.h"

namespace dedupfs::fs::fuse {
namespace {

AttributeChanges changes_of(const struct stat& wanted, int fields) {
  const auto pick = [fields](int field, auto value) {
    return (fields & field) != 0 ? std::optional(value) : std::nullopt;
  };
  const auto time = [fields, now = Timestamp::now()](int now_field, const timespec& given) {
    return (fields & now_field) != 0
               ? now
               : Timestamp{given.tv_sec, static_cast<uint32_t>(given.tv_nsec)};
  };
  return {.permissions = pick(FUSE_SET_ATTR_MODE, wanted.st_mode),
          .uid = pick(FUSE_SET_ATTR_UID, wanted.st_uid),
          .gid = pick(FUSE_SET_ATTR_GID, wanted.st_gid),
          .size_bytes = pick(FUSE_SET_ATTR_SIZE, wanted.st_size),
          .atime = pick(FUSE_SET_ATTR_ATIME, time(FUSE_SET_ATTR_ATIME_NOW, wanted.st_atim)),
          .mtime = pick(FUSE_SET_ATTR_MTIME, time(FUSE_SET_ATTR_MTIME_NOW, wanted.st_mtim))};
}

// With no room given, the caller asks how much is needed.
void reply_sized(fuse_req_t request, std::string_view value, size_t room) {
  if (room == 0) {
    fuse_reply_xattr(request, value.size());
  } else if (value.size() > room) {
    fuse_reply_err(request, ERANGE);
  } else {
    fuse_reply_buf(request, value.data(), value.size());
  }
}

void on_getattr(fuse_req_t request, fuse_ino_t node, fuse_file_info* /*info*/) {
  serve(request, [&](Server& server) {
    reply_attributes(request, get_attributes(server.core, node_of(node)));
  });
}

void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat* wanted, int fields,
                fuse_file_info* /*info*/) {
  serve(request, [&](Server& server) {
    if ((fields & FUSE_SET_ATTR_SIZE) != 0) {
      drop_privileges(server.core, caller_of(request), node_of(node));
    }
    reply_attributes(request,
                     set_attributes(server.core, node_of(node), changes_of(*wanted, fields)));
  });
}

void on_getxattr(fuse_req_t request, fuse_ino_t node, const char* name, size_t room) {
  serve(request, [&](Server& server) {
    if (const std::optional<Bytes> value = get_xattr(server.core, node_of(node), name)) {
      reply_sized(request, as_text(*value), room);
    } else {
      fuse_reply_err(request, ENODATA);
    }
  });
}

void on_listxattr(fuse_req_t request, fuse_ino_t node, size_t room) {
  serve(request, [&](Server& server) {
    reply_sized(request, list_xattrs(server.core, caller_of(request), node_of(node)), room);
  });
}

void on_setxattr(fuse_req_t request, fuse_ino_t node, const char* name, const char* value,
                 size_t size, int flags) {
  serve(request, [&](Server& server) {
    set_xattr(server.core, caller_of(request), node_of(node), name, as_bytes({value, size}), flags);
    fuse_reply_err(request, 0);
  });
}

void on_removexattr(fuse_req_t request, fuse_ino_t node, const char* name) {
  serve(request, [&](Server& server) {
    remove_xattr(server.core, node_of(node), name);
    fuse_reply_err(request, 0);
  });
}

}  // namespace

void add_attribute_operations(fuse_lowlevel_ops& operations) {
  operations.getattr = on_getattr;
  operations.setattr = on_setattr;
  operations.getxattr = on_getxattr;
  operations.listxattr = on_listxattr;
  operations.setxattr = on_setxattr;
  operations.removexattr = on_removexattr;
}

}  // namespace dedupfs::fs::fuse
