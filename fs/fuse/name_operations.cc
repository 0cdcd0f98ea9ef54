#include "fs/fuse/server.h"
#include "fs/tree/lookup.h"
#include "fs/tree/names.h"
#include "fs/tree/rename.h"

namespace dedupfs::fs::fuse {
namespace {

void on_lookup(fuse_req_t request, fuse_ino_t directory, const char* name) {
  serve(request, [&](Server& server) {
    if (const std::optional<Node> visited = server.visits.take_file(name)) {
      reply_entry(request, server, lookup(server.core, *visited, ".").value(), Naming::kOnce);
    } else if (const auto found = lookup(server.core, node_of(directory), name)) {
      reply_entry(request, server, *found);
    } else {
      reply_no_entry(request);
    }
  });
}

void on_forget(fuse_req_t request, fuse_ino_t node, uint64_t count) {
  serve_to_the_end(request, [&](Server& server) {
    server.core.lifetimes().forget(node_of(node), count);
    fuse_reply_none(request);
  });
}

void make(fuse_req_t request, fuse_ino_t directory, const char* name, const NewNode& node) {
  serve(request, [&](Server& server) {
    const Attributes made = create(server.core, caller_of(request), node_of(directory), name, node);
    server.after_naming(request, node_of(directory), made.node);
    reply_entry(request, server, made);
  });
}

void on_mknod(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode, dev_t dev) {
  make(request, directory, name, {.mode = mode, .device = static_cast<uint32_t>(dev)});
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
    const Attributes linked = link(server.core, node_of(node), node_of(directory), name);
    server.after_naming(request, node_of(directory), linked.node);
    reply_entry(request, server, linked);
  });
}

void on_unlink(fuse_req_t request, fuse_ino_t directory, const char* name) {
  serve(request, [&](Server& server) {
    unlink(server.core, node_of(directory), name);
    server.after_change_of_names(request, node_of(directory));
    fuse_reply_err(request, 0);
  });
}

void on_rmdir(fuse_req_t request, fuse_ino_t directory, const char* name) {
  serve(request, [&](Server& server) {
    remove_directory(server.core, node_of(directory), name);
    server.after_change_of_names(request, node_of(directory));
    fuse_reply_err(request, 0);
  });
}

void on_rename(fuse_req_t request, fuse_ino_t from_directory, const char* from_name,
               fuse_ino_t to_directory, const char* to_name, unsigned flags) {
  serve(request, [&](Server& server) {
    for (const Moved moved :
         rename(server.core, caller_of(request), {node_of(from_directory), from_name},
                {node_of(to_directory), to_name}, flags)) {
      server.notifier.drop_attributes(moved.node);
      if (moved.has_new_dot_dot) {
        server.notifier.drop_pages(moved.node, 0, 0);  // its cached listing
      }
    }
    if (from_directory != to_directory) {
      server.notifier.drop_attributes(node_of(from_directory));
    }
    server.after_change_of_names(request, node_of(to_directory));
    fuse_reply_err(request, 0);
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
}

}  // namespace dedupfs::fs::fuse
