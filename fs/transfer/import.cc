#include "fs/transfer/import.h"

#include <fmt/core.h>

#include "fs/data/open_file.h"
#include "fs/data/ranges.h"
#include "fs/tree/acl.h"
#include "fs/tree/attributes.h"
#include "fs/tree/directory_edit.h"
#include "fs/tree/graft.h"
#include "fs/tree/xattrs.h"
#include "store/base/subject.h"

namespace dedupfs::fs {
namespace {

using Names = std::span<const std::string_view>;

std::vector<std::string_view> names_in(std::string_view path) {
  std::vector<std::string_view> names;
  for (size_t begin = 0; begin < path.size();) {
    const std::string_view name = path.substr(begin, path.find('/', begin) - begin);
    begin += name.size() + 1;
    if (!name.empty() && name != ".") {
      require_short_name(name);
      refuse_if(!is_valid_name(name), EINVAL, "a path with .. in it could lead out of DEST");
      names.push_back(name);
    }
  }
  return names;
}

void require_valid(const Inode& inode, const Caller& caller) {
  const uint32_t mode = inode.mode;
  const bool is_device = S_ISCHR(mode) || S_ISBLK(mode);
  refuse_if(!is_device && !S_ISREG(mode) && !S_ISDIR(mode) && !S_ISLNK(mode) && !S_ISFIFO(mode) &&
                !S_ISSOCK(mode),
            EINVAL, "it is of no known kind");
  refuse_if(is_device && !caller.is_root(), EPERM, "only root may make a device");
  refuse_if(S_ISLNK(mode) == inode.target.empty() || inode.target.find('\0') != std::string::npos,
            EINVAL, "it has no valid target");
  refuse_if(inode.target.size() > kMaxTargetBytes, ENAMETOOLONG);
  require_valid_range(0, inode.size_bytes);
}

// As with `cp -p`: what the caller cannot give away, it keeps, without the bit that went with it.
Inode as_allowed(Inode inode, const Caller& caller) {
  require_valid(inode, caller);
  inode.mode &= S_IFMT | ALLPERMS;
  if (S_ISLNK(inode.mode)) {
    inode.mode = S_IFLNK | ACCESSPERMS;
  }
  if (!caller.is_root() && inode.uid != caller.uid) {
    inode.uid = caller.uid;
    inode.mode &= ~S_ISUID;
  }
  if (!caller.is_root() && !caller.is_in_group(inode.gid)) {
    inode.gid = caller.gid;
    inode.mode &= ~S_ISGID;
  }
  return inode;
}

// What the kernel would let through to us.
bool can_be_set(std::string_view name, const Inode& inode, const Caller& caller) {
  if (name.starts_with("user.")) {
    return inode.is_regular() || inode.is_directory();
  }
  if (name == kAccessAclName || name == kDefaultAclName) {
    return name == kAccessAclName ? !S_ISLNK(inode.mode) : inode.is_directory();
  }
  return caller.is_root() && (name.starts_with("trusted.") || name.starts_with("security."));
}

class Importer : public TreeSink {
 public:
  Importer(Core& core, const Caller& caller, Node directory, std::string_view name)
      : core_(core), caller_(caller), graft_(core, directory, name) {
    graft_.add_top(*core_.write(core_.admit()), implied_directory());
  }

  void add(const Member& member) override {
    finish_file();
    path_ = member.path;
    with_subject(path_, [&] {
      const std::vector<std::string_view> names = names_in(member.path);
      member.linked_path.empty() ? add_inode(names, member) : add_link(names, member.linked_path);
    });
  }

  void write(uint64_t offset, ByteView bytes) override {
    with_subject(path_, [&] {
      refuse_if(!file_ || offset < written_end_ || offset > wanted_.size_bytes ||
                    bytes.size() > wanted_.size_bytes - offset,
                EINVAL, "its data is out of order, or past its end");
      file_->write(offset, bytes);
      written_end_ = bytes.empty() ? written_end_ : offset + bytes.size();
    });
  }

  LeftOut finish() {
    finish_file();
    core_.files().store_closed();
    core_.files().store_all();
    graft_.publish();
    return left_out_;
  }

 private:
  Inode implied_directory() const {
    const Timestamp now = Timestamp::now();
    return {.mode = S_IFDIR | (ACCESSPERMS & ~caller_.umask),
            .uid = caller_.uid,
            .gid = caller_.gid,
            .atime = now,
            .mtime = now};
  }

  // Goes down by those names, from where the last member's were the same. No link is followed.
  InodeId enter(Names names) {
    const auto same = [](const Step& step, std::string_view name) { return step.name == name; };
    trail_.erase(
        std::mismatch(trail_.begin(), trail_.end(), names.begin(), names.end(), same).first,
        trail_.end());
    InodeId directory = trail_.empty() ? graft_.top() : trail_.back().directory;
    for (const std::string_view name : names.subspan(trail_.size())) {
      const store::Transaction transaction = core_.write(core_.admit());
      const std::optional<store::Entry> entry = transaction->entries.find(directory, name);
      if (entry && !transaction->inodes.get(entry->inode).is_directory()) {
        throw Error(ENOTDIR, fmt::format("{} is on its way, and is not a directory", name));
      }
      directory =
          entry ? entry->inode : graft_.add(*transaction, directory, name, implied_directory());
      trail_.push_back({std::string(name), directory});
    }
    return directory;
  }

  void add_inode(Names names, const Member& member) {
    wanted_ = as_allowed(member.inode, caller_);
    refuse_if(names.empty() && !wanted_.is_directory(), ENOTDIR, "the top must be a directory");
    wanted_.id = names.empty() ? describe_again(graft_.top()) : place(names);
    for (const auto& [name, value] : member.xattrs) {
      if (can_be_set(name, wanted_, caller_)) {
        refuse_if(name.starts_with("system.") && !Acl(value).is_valid(), EINVAL,
                  "its ACL is not valid");
        set_xattr(core_, caller_, Node{wanted_.id}, name, value, 0);
      } else if (left_out_.count++ == 0) {
        left_out_ = {1, path_, name};
      }
    }
    if (wanted_.is_regular() && wanted_.size_bytes > 0) {
      file_.emplace(core_, Node{wanted_.id}, store::Access::kReadWrite);
      written_end_ = 0;
    }
  }

  InodeId place(Names names) {
    const InodeId parent = enter(names.first(names.size() - 1));
    std::optional<store::Entry> entry;
    {
      const store::Transaction transaction = core_.write(core_.admit());
      entry = transaction->entries.find(parent, names.back());
      if (!entry || !wanted_.is_directory() ||
          !transaction->inodes.get(entry->inode).is_directory()) {
        if (entry) {
          graft_.remove(*transaction, *entry);
        }
        return graft_.add(*transaction, parent, names.back(), wanted_);
      }
    }
    return describe_again(entry->inode);
  }

  // A directory that is there already keeps what it holds.
  InodeId describe_again(InodeId directory) {
    while (core_.write(core_.admit())->xattrs.erase_one(directory)) {
    }
    set_attributes(core_, Node{directory},
                   {wanted_.mode, wanted_.uid, wanted_.gid, {}, wanted_.atime, wanted_.mtime});
    return directory;
  }

  void add_link(Names names, std::string_view linked_path) {
    refuse_if(names.empty(), ENOTDIR, "the top must be a directory");
    const InodeId linked = find_file(linked_path);
    const InodeId parent = enter(names.first(names.size() - 1));
    const store::Transaction transaction = core_.write(core_.admit());
    const std::optional<store::Entry> entry = transaction->entries.find(parent, names.back());
    if (entry && entry->inode == linked) {
      return;
    }
    if (entry) {
      graft_.remove(*transaction, *entry);
    }
    Graft::link(*transaction, parent, names.back(), linked);
  }

  InodeId find_file(std::string_view path) {
    const store::Reading tables = core_.read();
    InodeId found = graft_.top();
    for (const std::string_view name : names_in(path)) {
      found = tables->entries.find(found, name).value_or(store::Entry()).inode;
    }
    if (found == InodeId{} || tables->inodes.get(found).is_directory()) {
      throw Error(ENOENT,
                  fmt::format("it is a hard link to {}, and no such file came before", path));
    }
    return found;
  }

  void finish_file() {
    if (file_) {
      with_subject(path_, [&] {
        file_.reset();
        if (written_end_ < wanted_.size_bytes) {
          truncate(core_, Node{wanted_.id}, wanted_.size_bytes);
        }
        set_attributes(core_, Node{wanted_.id}, {.mtime = wanted_.mtime});
      });
    }
  }

  struct Step {
    std::string name;
    InodeId directory;
  };

  Core& core_;
  const Caller& caller_;
  Graft graft_;
  std::vector<Step> trail_;
  LeftOut left_out_;

  // Of the present member.
  std::string path_;
  Inode wanted_;
  std::optional<OpenFile> file_;
  uint64_t written_end_ = 0;
};

}  // namespace

LeftOut import_tree(Core& core, const Caller& caller, Node directory, std::string_view name,
                    const std::function<void(TreeSink&)>& send) {
  require_access(core, caller, get_attributes(core, directory), W_OK | X_OK);
  LeftOut left_out;
  try {
    Importer importer(core, caller, directory, name);
    send(importer);
    left_out = importer.finish();
  } catch (const Error&) {
    core.lifetimes().remove_orphans();
    throw;
  }
  try {
    core.volume().commit();
  } catch (const Error& error) {
    throw Error(error.code(),
                fmt::format("{}; the next mount may find all of it, or none", error.what()));
  }
  return left_out;
}

}  // namespace dedupfs::fs
