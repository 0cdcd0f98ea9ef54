#include <fmt/core.h>
#include <sys/stat.h>

#include "store/report/estimator.h"
#include "tools/common/terminal.h"
#include "tools/stat/reports.h"

namespace dedupfs::tools {
namespace {

using Visitor = std::function<void(const Path&, const struct stat&)>;

void visit_tree(const Path& path, const Visitor& visit, const Log& unreadable) {
  struct stat status {};
  if (::lstat(path.c_str(), &status) != 0) {
    unreadable(fmt::format("cannot read {}: {}", path.native(), Error(errno).what()));
    return;
  }
  visit(path, status);
  if (!S_ISDIR(status.st_mode)) {
    return;
  }
  std::error_code failure;
  for (std::filesystem::directory_iterator entry(path, failure), end; entry != end;
       entry.increment(failure)) {
    visit_tree(entry->path(), visit, unreadable);
  }
  if (failure) {
    unreadable(fmt::format("cannot read {}: {}", path.native(), failure.message()));
  }
}

}  // namespace

Json estimate_figures(const std::vector<Path>& directories, const store::Format& format,
                      const Log& log) {
  std::vector<Path> tops(directories.size());
  std::transform(directories.begin(), directories.end(), tops.begin(), resolve);
  tops = outermost(tops);
  ShownProgress progress("reading");
  const auto measure = [&](const Path&, const struct stat& status) {
    progress.expect(S_ISREG(status.st_mode) ? status.st_size / std::max<nlink_t>(status.st_nlink, 1)
                                            : 0);
  };
  for (const Path& top : tops) {
    visit_tree(top, measure, [](std::string_view) {});
  }

  uint64_t unreadable_files = 0;
  const Log unreadable = [&](std::string_view line) {
    ++unreadable_files;
    progress.clear();
    log(line);
  };
  store::Estimator estimator(format);
  store::Database linked("CREATE TABLE seen (device, inode, PRIMARY KEY (device, inode))");
  const auto add = [&](const Path& path, const struct stat& status) {
    estimator.add_name(path.filename().native().size());
    if (!S_ISDIR(status.st_mode) && status.st_nlink > 1 &&
        linked.run("INSERT OR IGNORE INTO seen VALUES (?, ?)", status.st_dev, status.st_ino) == 0) {
      return;
    }
    estimator.add_inode(status.st_mode, S_ISLNK(status.st_mode) ? status.st_size : 0);
    try {
      if (S_ISREG(status.st_mode)) {
        estimator.add_content(path, progress);
      }
    } catch (const Error& error) {
      unreadable(error.what());
    }
  };
  for (const Path& top : tops) {
    visit_tree(top, add, unreadable);
  }
  Json figures = volume_figures(to_json(estimator.finish()));
  figures["unreadable_files"] = unreadable_files;
  return figures;
}

}  // namespace dedupfs::tools
