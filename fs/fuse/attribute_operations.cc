#include "fs/fuse/server.h"
#include "fs/tree/acl.h"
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

// A handle is named when the kernel asks for itself. Otherwise a program will see the size, and
// may at once read or map that much.
void on_getattr(fuse_req_t request, fuse_ino_t serial, fuse_file_info* info) {
  serve(request, [&](Server& server) {
    const Node node = node_of(serial);
    server.resizes.note_request(node, fuse_req_ctx(request)->pid);
    const Attributes attributes = get_attributes(server.core, node);
    if (info == nullptr && server.resizes.is_resizing(node)) {
      server.resizes.after_resize(node, [=, &server, entry = server.to_entry(request, attributes)] {
        server.keep_size_from_kernel(node);
        fuse_reply_attr(request, &entry.attr, entry.attr_timeout);
      });
    } else {
      reply_attributes(request, server, attributes);
    }
  });
}

void change_attributes(fuse_req_t request, Server& server, Node node,
                       const AttributeChanges& changes) {
  const Attributes changed = set_attributes(server.core, node, changes, caller_of(request));
  server.after_change();
  reply_attributes(request, server, changed);
}

void resize(fuse_req_t request, Server& server, Node node, const AttributeChanges& changes,
            const fuse_file_info* handle) {
  const uint64_t old_size_bytes = size_of_regular(server.core, node);
  const Resizes::Request resizing =
      *changes.size_bytes < old_size_bytes
          ? server.resizes.begin_shrink(node, *changes.size_bytes, fuse_req_ctx(request)->pid,
                                        handle != nullptr ? handle->fh : 0)
          : server.begin_resize(request, node, handle);
  try {
    const Attributes changed = set_attributes(server.core, node, changes, caller_of(request));
    server.after_change_of_content(node, handle, old_size_bytes);
    reply_attributes(request, server, changed);
  } catch (...) {
    server.resizes.note_locked_request(node);  // The kernel takes no size from a refusal.
    throw;
  }
}

void on_setattr(fuse_req_t request, fuse_ino_t serial, struct stat* wanted, int fields,
                fuse_file_info* info) {
  serve(request, [&](Server& server) {
    const Node node = node_of(serial);
    const AttributeChanges changes = changes_of(*wanted, fields);
    server.resizes.note_locked_request(node);
    if (changes.size_bytes) {
      resize(request, server, node, changes, info);
    } else if (const auto pages = server.handles.find_pages(node);
               changes.mtime && pages && pages->may_be_dirty() &&
               server.has_room_to_write_back({node})) {
      // Written back later, what a mapping holds would move the time again. During a truncate the
      // kernel writes nothing back.
      server.notifier.drop_pages(node, 0, 0, [=] {
        serve(request, [&](Server& same) { change_attributes(request, same, node, changes); });
      });
    } else {
      change_attributes(request, server, node, changes);
    }
  });
}

// See control.h. It goes on to be refused, like any name that is unknown.
void note_pass(fuse_req_t request, Server& server, Node node, std::string_view name,
               store::Access access) {
  if (name.starts_with(kPassAttribute) && may_control(caller_of(request))) {
    server.passes.add(name.substr(kPassAttribute.size()), node, access);
  }
}

void reply_xattr(fuse_req_t request, Server& server, Node node, std::string_view name,
                 size_t room) {
  if (const std::optional<Bytes> value = get_xattr(server.core, node, name)) {
    reply_sized(request, as_text(*value), room);
  } else {
    fuse_reply_err(request, ENODATA);
  }
}

// A write(2) asks for the file's capabilities before it fills any page, so that is where it waits
// for a drop; see CachedPages.
void on_getxattr(fuse_req_t request, fuse_ino_t serial, const char* name, size_t room) {
  serve(request, [&](Server& server) {
    const Node node = node_of(serial);
    note_pass(request, server, node, name, store::Access::kReadOnly);
    if (name == kCapabilityName && server.notifier.is_dropping(node)) {
      server.notifier.after_drops(node, [=] {
        serve(request,
              [&](Server& same) { reply_xattr(request, same, node, kCapabilityName, room); });
      });
    } else {
      reply_xattr(request, server, node, name, room);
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
    if (const Visits::Work work = server.visits.take_work(name)) {
      server.resizes.note_locked_request(node_of(node));
      work([request] { fuse_reply_err(request, ECANCELED); });  // so that no watcher sees a change
      return;
    }
    note_pass(request, server, node_of(node), name, store::Access::kReadWrite);
    set_xattr(server.core, caller_of(request), node_of(node), name, as_bytes({value, size}), flags);
    if (const auto pages = server.handles.find_pages(node_of(node));
        pages && name == kAccessAclName) {
      pages->note_new_mode();
    }
    server.after_change_in_passing(node_of(node));
    fuse_reply_err(request, 0);
  });
}

void on_removexattr(fuse_req_t request, fuse_ino_t node, const char* name) {
  serve(request, [&](Server& server) {
    remove_xattr(server.core, node_of(node), name);
    server.after_change_in_passing(node_of(node));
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
