#include "store/check/path_finder.h"

#include <fmt/core.h>

#include <set>

namespace dedupfs::store {
namespace {

std::string untraced(InodeId inode) { return fmt::format("<inode {}>", number(inode)); }

}  // namespace

PathFinder::PathFinder(const Database& database) : database_(database) {
  database_.run_on_temporary(R"(
      CREATE TEMP TABLE IF NOT EXISTS links (
        inode INTEGER, cookie INTEGER, died INTEGER, born INTEGER, directory INTEGER, name BLOB,
        PRIMARY KEY (inode, cookie, died)
      ) WITHOUT ROWID)");
}

std::vector<std::string> PathFinder::paths_of(InodeId inode, Generation as_of) {
  if (inode == kRootInode) {
    return {"/"};
  }
  std::vector<std::string> paths;
  for (Link& link : links_of(inode, as_of)) {
    paths.push_back(path_of(std::move(link), as_of));
  }
  return paths.empty() ? std::vector{untraced(inode)} : paths;
}

std::vector<PathFinder::Link> PathFinder::links_of(InodeId inode, Generation as_of) {
  if (!std::exchange(has_index_, true)) {
    database_.run_on_temporary("DELETE FROM temp.links");
    database_.run_on_temporary(R"(
        INSERT INTO temp.links
        SELECT inode, cookie, died, born, directory, name FROM entries ORDER BY inode)");
  }
  Rows rows = database_.query(R"(
      SELECT directory, name FROM temp.links
      WHERE inode = ?1 AND born <= ?2 AND (died = 0 OR died > ?2))",
                              inode, as_of);
  std::vector<Link> links;
  while (rows.next()) {
    Link& link = links.emplace_back();
    rows.read(link.directory, link.name);
  }
  return links;
}

std::string PathFinder::path_of(Link link, Generation as_of) {
  std::string path = '/' + link.name;
  for (std::set<InodeId> seen; link.directory != kRootInode; path.insert(0, '/' + link.name)) {
    const std::vector<Link> above = links_of(link.directory, as_of);
    if (above.empty() || !seen.insert(link.directory).second) {
      return untraced(link.directory) + path;
    }
    link = above.front();
  }
  return path;
}

}  // namespace dedupfs::store
