#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include "store/base/subject.h"
#include "tools/archive/directory_reader.h"
#include "tools/archive/tar_reader.h"
#include "tools/archive/tar_writer.h"
#include "tools/common/terminal.h"
#include "tools/control/client.h"
#include "tools/ctl/verbs.h"

namespace dedupfs::tools {
namespace {

mode_t own_umask() {
  const mode_t mask = ::umask(0);
  ::umask(mask);
  return mask;
}

store::Descriptor open_archive(const Path& source) {
  if (source == "-" && ::isatty(STDIN_FILENO) != 0) {
    throw std::invalid_argument("standard input is a terminal; send an archive down a pipe");
  }
  store::Descriptor archive(source == "-" ? ::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                          : ::open(source.c_str(), O_RDONLY | O_CLOEXEC));
  throw_errno_if(!archive, "open", source.native());
  ::fcntl(archive.get(), F_SETPIPE_SZ, static_cast<int>(kMiB));
  return archive;
}

}  // namespace

bool import_tree(const Path& source, const Path& destination, bool numeric_owners, const Log& log) {
  const NewName to = locate_new(destination);
  std::error_code unknown;
  const bool is_tree = source != "-" && is_directory(source, unknown);
  const store::Descriptor archive = is_tree ? store::Descriptor() : open_archive(source);
  bool is_exact = true;
  with_subject("cannot import to " + destination.native(), [&] {
    const auto client = connect_to_mount(to.directory.mount.mountpoint);
    client->show(to.directory.path, store::Access::kReadWrite);
    const Json request = {{"verb", "import"},
                          {"directory", to.directory.serial},
                          {"name", to.name},
                          {"umask", own_umask()}};
    const Json reply = client->send(request, [&](fs::TreeSink& sink) {
      if (is_tree) {
        is_exact = read_directory(source, sink, log);
      } else {
        Owners owners(numeric_owners);
        read_tar(archive.get(), owners, sink);
      }
    });
    if (reply.at("left_out") > 0) {
      log(fmt::format("left out {} that cannot be set here, such as {} of {}",
                      counted(reply.at("left_out"), "extended attribute"),
                      reply.at("name").get<std::string>(), reply.at("path").get<std::string>()));
    }
  });
  return is_exact;
}

void export_tree(const Path& path, bool numeric_owners, const Log& log) {
  if (::isatty(STDOUT_FILENO) != 0) {
    throw std::invalid_argument("standard output is a terminal; send it to a file or a pipe");
  }
  throw_errno_if(::fcntl(STDOUT_FILENO, F_GETFD) < 0, "write to", "standard output");
  const Location top = locate(path);
  const bool is_tree = is_directory(symlink_status(top.path));
  with_subject("cannot export " + path.native(), [&] {
    const auto client = connect_to_mount(top.mount.mountpoint);
    client->show(top.path, store::Access::kReadOnly);
    const Json request = {{"verb", "export"},
                          {"top", top.serial},
                          {"top_path", is_tree ? "." : top.path.filename().native()}};
    Owners owners(numeric_owners);
    write_tar(STDOUT_FILENO, owners, log,
              [&](fs::TreeSink& sink) { client->receive(request, sink); });
  });
}

}  // namespace dedupfs::tools
