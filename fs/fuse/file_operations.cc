#include <fcntl.h>

#include <climits>

#include "fs/data/ranges.h"
#include "fs/data/seek.h"
#include "fs/fuse/server.h"
#include "fs/tree/attributes.h"
#include "fs/tree/names.h"

namespace dedupfs::fs::fuse {
namespace {

// The reply has 32 bits for the count, and the caller cannot be interrupted until it comes.
constexpr uint64_t kMaxCopyBytes = kGiB;

// A read that the cache serves does not move the access time.
bool misses_reads(Server& server, Node node, const fuse_file_info& info) {
  return server.core.atime_rule == AtimeRule::kAlways && node.is_live() &&
         (info.flags & O_ACCMODE) != O_WRONLY && server.handles.get(info).pages().may_exist();
}

void on_open(fuse_req_t request, fuse_ino_t node, fuse_file_info* info) {
  serve(request, [&](Server& server) {
    const bool expects_read = server.handles.open(node_of(node), *info);
    CachedPages& pages = server.handles.get(*info).pages();
    const auto reply = [request, opened = *info](Server& same) {
      const bool is_taken = fuse_reply_open(request, &opened) == 0;
      if (!is_taken) {
        same.handles.release(opened);
      }
      return is_taken;
    };
    if ((info->flags & O_ACCMODE) == O_RDWR && pages.may_exist() &&
        get_attributes(server.core, node_of(node)).inode.mapped_bytes == 0) {
      server.notifier.drop_attributes(node_of(node));  // for the count of blocks; see `to_entry`
    }
    if (const uint64_t copy = pages.unreturned_copy();
        copy != 0 && (info->flags & O_ACCMODE) == O_RDWR) {
      // A copier that sleeps may still be in its call, waiting for a page that it will throw away.
      server.resizes.note_request(node_of(node), fuse_req_ctx(request)->pid);
      server.resizes.after_call(node_of(node), Resizes::Kind::kCopy, [=, &server, &pages] {
        server.notifier.pass_lock(node_of(node), [=, &pages] {
          pages.note_returned(copy);
          serve(request, reply);
        });
      });
    } else if (misses_reads(server, node_of(node), *info) &&
               server.handles.drop_unless_written(server.handles.get(*info),
                                                  [=] { serve(request, reply); })) {
      return;
    } else if (reply(server) && expects_read &&
               !server.core.file_read_ahead.has_covered(node_of(node))) {
      // This takes about as long as the caller needs to wake up and ask.
      prefetch(server.core.pipeline(), node_of(node), 0, 1);
    }
  });
}

void on_create(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode,
               fuse_file_info* info) {
  serve(request, [&](Server& server) {
    const Attributes created =
        create(server.core, caller_of(request), node_of(directory), name, {.mode = S_IFREG | mode});
    server.after_naming(request, node_of(directory), created.node);
    server.handles.open(created.node, *info);
    const fuse_entry_param entry = server.to_entry(request, created);
    if (fuse_reply_create(request, &entry, info) != 0) {
      server.handles.release(*info);
      server.core.lifetimes().forget(created.node, 1);
    }
  });
}

void on_release(fuse_req_t request, fuse_ino_t node, fuse_file_info* info) {
  serve_to_the_end(request, [&](Server& server) {
    server.resizes.note_closed(node_of(node), info->fh);
    server.handles.release(*info);
    fuse_reply_err(request, 0);
  });
}

void reply_data(fuse_req_t request, const ReadResult& result) {
  std::vector<iovec> pieces;
  pieces.reserve(result.pieces().size());
  for (const ByteView piece : result.pieces()) {
    pieces.push_back({const_cast<uint8_t*>(piece.data()), piece.size()});
  }
  if (pieces.empty()) {
    fuse_reply_buf(request, nullptr, 0);
  } else {
    fuse_reply_iov(request, pieces.data(), static_cast<int>(pieces.size()));
  }
}

// The kernel fills the rest of a short read with zeros, which are data to it as far as its size
// goes.
void on_read(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset, fuse_file_info* info) {
  serve(request, [&](Server& server) {
    Handle& handle = server.handles.get(*info);
    ReadResult result = handle.read(offset, size, *info);
    if (result.pieces().size() >= IOV_MAX) {
      result = ReadResult(result.joined());
    }
    if (result.size() == size || handle.bypasses_cache(*info)) {
      reply_data(request, result);
      return;
    }
    // The truncate that has made it short may have failed by then.
    const auto reply = [request, node, result = std::move(result)](Server& same) {
      if (node_of(node).is_live()) {
        same.core.lost_content().require_whole(node_of(node).inode);
      }
      reply_data(request, result);
    };
    if (server.resizes.is_in_call(node_of(node), Resizes::Kind::kShrink,
                                  fuse_req_ctx(request)->pid)) {
      server.resizes.after_call(node_of(node), Resizes::Kind::kShrink,
                                [=] { serve_to_the_end(request, reply); });
    } else {
      reply(server);
    }
  });
}

// The kernel works out the offset of an O_APPEND write, under its lock on the inode.
void on_write(fuse_req_t request, fuse_ino_t node, const char* data, size_t size, off_t offset,
              fuse_file_info* info) {
  const auto write = [&](Server& server) {
    Handle& handle = server.handles.get(*info);
    Resizes::Request resizing;
    if (!info->writepage) {
      resizing = server.begin_resize(
          request, node_of(node), info,
          handle.bypasses_cache(*info) ? Resizes::Kind::kWritePastCache : Resizes::Kind::kOther);
      server.drop_privileges(caller_of(request), node_of(node));
    }
    handle.write(offset, as_bytes({data, size}), *info,
                 [request, size, resizing] { fuse_reply_write(request, size); });
  };
  // Bytes that the kernel has put into dirty pages would be stored even if they were refused. Past
  // the end there are none, and a file that went on growing would keep ahead of the last
  // write-back.
  serve(request, write, [&](Server& server) {
    Handle& handle = server.handles.get(*info);
    return info->writepage || (!handle.bypasses_cache(*info) && handle.pages().may_be_dirty() &&
                               static_cast<uint64_t>(offset) / kKernelPageBytes * kKernelPageBytes <
                                   size_of_regular(server.core, node_of(node)));
  });
}

void on_fsync(fuse_req_t request, fuse_ino_t /*node*/, int /*data_only*/, fuse_file_info* info) {
  serve(request, [&](Server& server) {
    server.handles.get(*info).file().sync();
    fuse_reply_err(request, 0);
  });
}

void on_fallocate(fuse_req_t request, fuse_ino_t node, int mode, off_t offset, off_t length,
                  fuse_file_info* info) {
  serve(request, [&](Server& server) {
    const Resizes::Request resizing = server.begin_resize(request, node_of(node), info);
    server.drop_privileges(caller_of(request), node_of(node));
    const auto change = [&] {
      allocate(server.core, node_of(node), mode, offset, length);
      server.notifier.drop_attributes(node_of(node));
      server.after_change_of_content(node_of(node), info);
    };
    const auto reply = [request, resizing] { fuse_reply_err(request, 0); };
    if ((mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)) != 0) {
      server.handles.get(*info).pages().zero_past(offset, length, change, reply);
    } else {
      change();
      reply();
    }
  });
}

// How much of a copy can be reported without leaving a part of the file in a page that it touches,
// and without passing over the page in which the file ends.
uint64_t in_whole_pages(uint64_t offset, uint64_t length, uint64_t size_bytes) {
  if (offset % kKernelPageBytes != 0 ||
      (offset > size_bytes && size_bytes % kKernelPageBytes != 0)) {
    return 0;
  }
  return offset + length >= size_bytes ? length : length / kKernelPageBytes * kKernelPageBytes;
}

// The kernel throws away whole pages afterwards, with what a mapping has stored beside the range.
// Refused, it copies the bytes itself. An open for mapping waits for a copy that has begun.
void on_copy_file_range(fuse_req_t request, fuse_ino_t source, off_t source_offset,
                        fuse_file_info* /*source_info*/, fuse_ino_t target, off_t target_offset,
                        fuse_file_info* target_info, size_t length, int /*flags*/) {
  serve(request, [&](Server& server) {
    CachedPages& pages = server.handles.get(*target_info).pages();
    const Resizes::Request resizing =
        server.begin_resize(request, node_of(target), target_info, Resizes::Kind::kCopy);
    uint64_t copied = 0;
    uint64_t reported = 0;
    pages.copy_into([&](bool may_be_mapped) {
      const uint64_t size_bytes = size_of_regular(server.core, node_of(target));
      const auto safe_part = [&](uint64_t bytes) {
        return may_be_mapped ? in_whole_pages(target_offset, bytes, size_bytes) : bytes;
      };
      const uint64_t wanted = std::min<uint64_t>(length, kMaxCopyBytes);
      refuse_if(safe_part(wanted) != wanted, EOPNOTSUPP);
      server.drop_privileges(caller_of(request), node_of(target));
      copied = copy_range(server.core, node_of(source), source_offset, node_of(target),
                          target_offset, wanted);
      server.after_change_of_content(node_of(target), target_info);
      // If it has come out short, its last page is copied again, by the kernel or by the next call.
      reported = safe_part(copied);
    });
    const auto reply = [request, resizing, copied, reported] {
      reported == 0 && copied > 0 ? fuse_reply_err(request, EOPNOTSUPP)
                                  : fuse_reply_write(request, reported);
    };
    // No page with the old bytes may be left by the time a mapping can reach it.
    if (copied > 0 && pages.may_exist()) {
      server.notifier.drop_pages(node_of(target), target_offset, copied, reply);
    } else {
      reply();
    }
  });
}

// What was stored through a mapping may still be in the kernel, which does not write it back for
// lseek. Taken for a hole, it would be left out of a copy. Without room for it, all is data.
void on_lseek(fuse_req_t request, fuse_ino_t node, off_t offset, int whence, fuse_file_info* info) {
  serve(request, [&](Server& server) {
    const auto reply = [=](Server& same) {
      fuse_reply_lseek(request, static_cast<off_t>(seek(same.core, node_of(node), offset, whence)));
    };
    if (!server.handles.get(*info).pages().may_be_dirty()) {
      reply(server);
      return;
    }
    const uint64_t hole = seek(server.core, node_of(node), offset, SEEK_HOLE);
    if (whence == SEEK_DATA && hole > static_cast<uint64_t>(offset)) {
      fuse_reply_lseek(request, offset);
    } else if (server.has_room_to_write_back({node_of(node)})) {
      server.notifier.drop_pages(node_of(node), hole, 0, [=] { serve(request, reply); });
    } else {
      const auto end = static_cast<off_t>(size_of_regular(server.core, node_of(node)));
      fuse_reply_lseek(request, whence == SEEK_DATA ? offset : end);
    }
  });
}

}  // namespace

// There is no flush, since room for a write is secured before it is acknowledged, and no locking,
// which the kernel then does by itself.
void add_file_operations(fuse_lowlevel_ops& operations) {
  operations.open = on_open;
  operations.create = on_create;
  operations.release = on_release;
  operations.read = on_read;
  operations.write = on_write;
  operations.fsync = on_fsync;
  operations.fallocate = on_fallocate;
  operations.copy_file_range = on_copy_file_range;
  operations.lseek = on_lseek;
}

}  // namespace dedupfs::fs::fuse
