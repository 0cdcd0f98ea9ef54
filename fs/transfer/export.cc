#include "fs/transfer/export.h"

#include "fs/data/open_file.h"
#include "fs/data/seek.h"
#include "fs/tree/attributes.h"
#include "fs/tree/xattrs.h"
#include "fs/versions/snapshots.h"
#include "fs/walk.h"
#include "store/base/subject.h"

namespace dedupfs::fs {
namespace {

constexpr uint64_t kBytesPerRead = kMiB;

class Exporter {
 public:
  Exporter(Core& core, const Caller& caller, TreeSink& sink, store::Progress& progress)
      : core_(core), caller_(caller), sink_(sink), progress_(progress) {}

  void send(const Attributes& source, const std::string& path) {
    with_subject(path, [&] { send_member(source, {.path = path, .inode = source.inode}); });
  }

  // What has moved from a later directory to an earlier one was met in neither.
  void finish() {
    with_subject("a directory", [&] {
      for (const auto& [directory, ctime] : live_directories_) {
        require_unchanged(directory, ctime);
        progress_.advance(0);
      }
    });
  }

 private:
  void send_member(const Attributes& source, Member member) {
    if (const std::optional<std::string> first = hard_links_.find(source)) {
      member.linked_path = *first;
      sink_.add(member);
      return;
    }
    hard_links_.note(source, member.path);
    const bool is_directory = source.inode.is_directory();
    if (is_directory || source.inode.is_regular()) {
      require_access(core_, caller_, source, R_OK | (is_directory ? X_OK : 0));
    }
    member.xattrs = xattrs_of(source.node);
    member.data = data_of(source);
    sink_.add(member);
    send_content(source.node, member.data);
    if (source.node.is_live() && is_directory) {
      live_directories_.emplace_back(source.node, source.inode.ctime);
    } else if (source.node.is_live()) {
      require_unchanged(source.node, source.inode.ctime);
    }
  }

  std::map<std::string, Bytes> xattrs_of(Node node) {
    std::map<std::string, Bytes> xattrs;
    const std::string names = list_xattrs(core_, caller_, node);
    for (size_t at = 0; at < names.size(); at = names.find('\0', at) + 1) {
      if (std::optional<Bytes> value = get_xattr(core_, node, &names[at])) {
        xattrs[&names[at]] = *std::move(value);
      }
    }
    return xattrs;
  }

  std::vector<Member::Range> data_of(const Attributes& source) {
    const uint64_t size_bytes = source.inode.size_bytes;
    if (!source.inode.is_regular() || size_bytes == 0) {
      return {};
    }
    if (source.inode.mapped_bytes == size_bytes) {
      return {{0, size_bytes}};
    }
    return find_data(size_bytes, [&](uint64_t offset, int whence) {
      progress_.advance(0);
      uint64_t found = size_bytes;
      runs_without(ENXIO, [&] { found = seek(core_, source.node, offset, whence); });
      return found;
    });
  }

  void send_content(Node node, const std::vector<Member::Range>& data) {
    if (data.empty()) {
      return;
    }
    OpenFile file(core_, node, store::Access::kReadOnly);
    for (const Member::Range& range : data) {
      const uint64_t end = range.offset + range.length;
      for (uint64_t offset = range.offset; offset < end;) {
        const uint64_t length = std::min(kBytesPerRead, end - offset);
        const ReadResult result = file.read(offset, length, OpenFile::Atime::kLeave);
        refuse_if(result.size() != length, EAGAIN, kHasChanged);
        for (const ByteView piece : result.pieces()) {
          sink_.write(std::exchange(offset, offset + piece.size()), piece);
        }
        progress_.advance(length);
      }
    }
  }

  // A change before its turn may have moved bytes to a file that has been sent.
  void require_unchanged(Node node, Timestamp ctime) {
    const bool is_recent = ctime > started_ && ctime <= Timestamp::now();
    refuse_if(is_recent || get_attributes(core_, node).inode.ctime != ctime, EAGAIN, kHasChanged);
  }

  static constexpr const char* kHasChanged =
      "it has changed since the export began, and the disk is too full to hold it still";

  Core& core_;
  const Caller& caller_;
  TreeSink& sink_;
  store::Progress& progress_;
  const Timestamp started_ = Timestamp::now();
  HardLinks<std::string> hard_links_;
  std::vector<std::pair<Node, Timestamp>> live_directories_;
};

}  // namespace

void export_tree(Core& core, const Caller& caller, Node top, std::string_view top_path,
                 TreeSink& sink, store::Progress& progress) {
  std::optional<PassingSnapshot> still;
  if (top.is_live() && core.is_writable()) {
    runs_without(ENOSPC, [&] { top.view = still.emplace(core).generation(); });
  }
  Exporter exporter(core, caller, sink, progress);
  walk(core, top, progress, [&](const Visit& visit) {
    exporter.send(visit.attributes, std::string(top_path).append(visit.path));
  });
  exporter.finish();
}

}  // namespace dedupfs::fs
