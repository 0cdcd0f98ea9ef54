#include "tools/chunk/input.h"

#include <fcntl.h>

#include <algorithm>
#include <filesystem>

#include "store/base/error.h"
#include "store/disk/descriptor.h"

namespace dedupfs::tools {
namespace {

void add_files_under(const std::filesystem::path& directory, std::vector<std::string>& files) {
  std::error_code error;
  const std::filesystem::directory_iterator entries(directory, error);
  if (error) {
    throw Error(error.value(), "cannot list " + directory.string() + ": " + error.message());
  }
  for (const auto& entry : entries) {
    if (entry.is_symlink()) {
      continue;
    }
    if (entry.is_directory()) {
      add_files_under(entry.path(), files);
    } else if (entry.is_regular_file()) {
      files.push_back(entry.path());
    }
  }
}

}  // namespace

void Reader::read(const std::string& path, const std::function<void(ByteView)>& take,
                  uint64_t limit_bytes) {
  const store::Descriptor file(path == "-" ? ::dup(STDIN_FILENO) : ::open(path.c_str(), O_RDONLY));
  throw_errno_if(!file, "open", path);
  while (limit_bytes > 0) {
    const ssize_t got =
        ::read(file.get(), buffer_.data(), std::min<uint64_t>(buffer_.size(), limit_bytes));
    throw_errno_if(got < 0, "read", path);
    if (got == 0) {
      break;
    }
    take(ByteView(buffer_).first(got));
    limit_bytes -= got;
  }
}

std::vector<std::string> files_in(const std::vector<std::string>& paths) {
  std::vector<std::string> files;
  for (const std::string& path : paths) {
    std::error_code left_for_open_to_report;
    if (path != "-" && std::filesystem::is_directory(path, left_for_open_to_report)) {
      add_files_under(path, files);
    } else {
      files.push_back(path);
    }
  }
  return files;
}

}  // namespace dedupfs::tools
