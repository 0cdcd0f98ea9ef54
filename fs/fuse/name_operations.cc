#include "fs/fuse/server.h"
#include "fs/tree/lookup.h"
#include "fs/tree/names.h"
#include "fs/tree/rename.h"

namespace dedupfs::fs::fuse {
namespace {

void on_lookup(fuse_req_t request, fuse_ino_t directory, const char* name) {
  serve(request, [&](Server& server) {
    if (const auto found = lookup(server.core, node_of(directory), name)) {
      reply_entry(request, server, *found);
    } else {
      reply_no_entry(request);
    }
  });
}

void on_forget(fuse_req_t request, fuse_ino_t node, uint64_t count) {
  serve(request, [&](Server& server) {
    server.core.lifetimes.forget(node_of(node), count);
    fuse_reply_none(request);
  });
}

void make(fuse_req_t request, fuse_ino_t directory, const char* name, const NewNode& node) {
  serve(request, [&](Server& server) {
    reply_entry(request, server,
                create(server.core, caller_of(request), node_of(directory), name, node));
  });
}

void on_mknod(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode, dev_t dev) {
  make(request, directory, name, {.mode = mode, .device = dev});
}

void on_mkdir(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode) {
  make(request, directory, name, {.mode = S_IFDIR | mode});
}

void on_symlink(fuse_req_t request, const char* target, fuse_ino_t directory, const char* name) {
  make(request, directory, name, {.mode = S_IFLNK | ACCESSPERMS, .target = target});
}

void on_readlink(fuse_req_t request, fuse_ino_t node) {
  serve(request, [&](Server& server) {
    fuse_reply_readlink(request, read_link(server.core, node_of(node)).c_str());
  });
}

void on_link(fuse_req_t request, fuse_ino_t node, fuse_ino_t directory, const char* name) {
  serve(request, [&](Server& server) {
    reply_entry(request, server, link(server.core, node_of(node), node_of(directory), name));
  });
}

void on_unlink(fuse_req_t request, fuse_ino_t directory, const char* name) {
  serve(request, [&](Server& server) {
    unlink(server.core, node_of(directory), name);
    fuse_reply_err(request, 0);
  });
}

void on_rmdir(fuse_req_t request, fuse_ino_t directory, const char* name) {
  serve(request, [&](Server& server) {
    remove_directory(server.core, node_of(directory), name);
    fuse_reply_err(request, 0);
  });
}

void on_rename(fuse_req_t request, fuse_ino_t from_directory, const char* from_name,
               fuse_ino_t to_directory, const char* to_name, unsigned flags) {
  serve(request, [&](Server& server) {
    for (const Node moved :
         rename(server.core, caller_of(request), {node_of(from_directory), from_name},
                {node_of(to_directory), to_name}, flags)) {
      server.notifier.drop_pages(moved, 0, 0);  // its cached listing has the old ".."
    }
    fuse_reply_err(request, 0);
  });
}

// Refusing makes the kernel open directories by itself from then on, and cache their listings.
void on_opendir(fuse_req_t request, fuse_ino_t /*directory*/, fuse_file_info* info) {
  serve(request, [&](const Server& server) {
    if (server.needs_opendir) {
      fuse_reply_open(request, info);
    } else {
      fuse_reply_err(request, ENOSYS);
    }
  });
}

template <Hold kHold>
void on_readdir(fuse_req_t request, fuse_ino_t directory, size_t size, off_t cookie,
                fuse_file_info* /*info*/) {
  serve(request, [&](Server& server) {
    const auto add = [&](std::span<char> room, const char* name, const fuse_entry_param& entry,
                         off_t next) {
      return kHold == Hold::kYes
                 ? fuse_add_direntry_plus(request, room.data(), room.size(), name, &entry, next)
                 : fuse_add_direntry(request, room.data(), room.size(), name, &entry.attr, next);
    };
    const size_t limit = size / add({}, "x", {}, 0);
    const std::vector<Listed> listing = list(server.core, node_of(directory), cookie, limit, kHold);

    std::vector<char> reply(size);
    std::span<char> room = reply;
    size_t sent = 0;
    for (const Listed& listed : listing) {
      const size_t length =
          add(room, listed.name.c_str(), to_entry(listed.attributes), listed.cookie);
      if (length > room.size()) {
        break;
      }
      room = room.subspan(length);
      ++sent;
    }
    if (fuse_reply_buf(request, reply.data(), size - room.size()) != 0) {
      sent = 0;
    }
    for (const Listed& unsent : std::span(listing).subspan(sent)) {
      if (kHold == Hold::kYes && !unsent.is_dot_or_dot_dot()) {
        server.core.lifetimes.forget(unsent.attributes.node, 1);
      }
    }
  });
}

}  // namespace

void add_name_operations(fuse_lowlevel_ops& operations) {
  operations.lookup = on_lookup;
  operations.forget = on_forget;
  operations.mknod = on_mknod;
  operations.mkdir = on_mkdir;
  operations.symlink = on_symlink;
  operations.readlink = on_readlink;
  operations.link = on_link;
  operations.unlink = on_unlink;
  operations.rmdir = on_rmdir;
  operations.rename = on_rename;
  operations.opendir = on_opendir;
  operations.readdir = on_readdir<Hold::kNo>;
  operations.readdirplus = on_readdir<Hold::kYes>;
}

}  // namespace dedupfs::fs::fuse
