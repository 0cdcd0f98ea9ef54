#include <fcntl.h>

#include "fs/fuse/server.h"
#include "fs/tree/attributes.h"
#include "fs/tree/lookup.h"
#include "fs/versions/snapshots.h"

namespace dedupfs::fs::fuse {
namespace {

// To open a directory by a file handle, the kernel looks for each ancestor's name in a listing.
// Only then does it open with no flag at all, not even O_DIRECTORY or O_LARGEFILE.
bool looks_for_a_name(const fuse_file_info& info) { return info.flags == O_RDONLY; }

void on_opendir(fuse_req_t request, fuse_ino_t serial, fuse_file_info* info) {
  serve(request, [&](Server& server) {
    const Node directory = node_of(serial);
    const bool shows_snapshots = directory == Node{} && looks_for_a_name(*info);
    Listing listing{.directory = directory,
                    .end = end_of_listing(server.core, directory),
                    .is_cached = !shows_snapshots,
                    .shows_snapshots = shows_snapshots};
    info->fh = server.listings.open(listing);
    info->cache_readdir = listing.is_cached;
    // The kernel notices that its copy is stale only in a listing that starts at the beginning.
    info->keep_cache =
        !server.core.lifetimes().note_listing(get_attributes(server.core, directory));
    if (fuse_reply_open(request, info) != 0) {
      server.listings.release(info->fh);
    }
  });
}

void on_releasedir(fuse_req_t request, fuse_ino_t /*directory*/, fuse_file_info* info) {
  serve_to_the_end(request, [&](Server& server) {
    server.listings.release(info->fh);
    fuse_reply_err(request, 0);
  });
}

std::vector<Listed> next_entries(Server& server, uint64_t id, int64_t cookie, size_t limit,
                                 Hold hold) {
  Listing listing = server.listings.get(id);
  if (cookie == 0) {
    listing.end = end_of_listing(server.core, listing.directory);
    server.listings.restart(id, listing.end);
    if (server.core.lifetimes().note_listing(get_attributes(server.core, listing.directory))) {
      server.notifier.drop_pages(listing.directory, 0, 0);
    }
  }
  std::vector<Listed> entries =
      list(server.core, listing.directory, cookie, limit, hold, listing.end);
  if (listing.shows_snapshots && entries.empty() && cookie < listing.end) {
    entries.push_back({std::string(kSnapshotsName), listing.end,
                       lookup(server.core, listing.directory, kSnapshotsName).value()});
  }
  return entries;
}

template <Hold kHold>
void on_readdir(fuse_req_t request, fuse_ino_t /*directory*/, size_t size, off_t cookie,
                fuse_file_info* info) {
  serve(request, [&](Server& server) {
    const auto add = [&](std::span<char> room, const char* name, const fuse_entry_param& entry,
                         off_t next) {
      return kHold == Hold::kYes
                 ? fuse_add_direntry_plus(request, room.data(), room.size(), name, &entry, next)
                 : fuse_add_direntry(request, room.data(), room.size(), name, &entry.attr, next);
    };
    const size_t limit = size / add({}, "x", {}, 0);
    const std::vector<Listed> listing = next_entries(server, info->fh, cookie, limit, kHold);

    std::vector<char> reply(size);
    std::span<char> room = reply;
    size_t sent = 0;
    for (const Listed& listed : listing) {
      const size_t length = add(room, listed.name.c_str(),
                                server.to_entry(request, listed.attributes), listed.cookie);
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
        server.core.lifetimes().forget(unsent.attributes.node, 1);
      }
    }
  });
}

}  // namespace

void add_directory_operations(fuse_lowlevel_ops& operations) {
  operations.opendir = on_opendir;
  operations.releasedir = on_releasedir;
  operations.readdir = on_readdir<Hold::kNo>;
  operations.readdirplus = on_readdir<Hold::kYes>;
}

}  // namespace dedupfs::fs::fuse
