#include "fs/fuse/captured_errors.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <algorithm>

namespace dedupfs::fs::fuse {

CapturedErrors::CapturedErrors(Of whose)
    : original_(whose == Of::kThisProcess ? ::fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0) : -1),
      captured_(::memfd_create("errors", MFD_CLOEXEC)) {
  if (original_ && captured_) {
    ::dup2(captured_.get(), STDERR_FILENO);
  }
}

CapturedErrors::~CapturedErrors() {
  if (original_) {
    ::dup2(original_.get(), STDERR_FILENO);
  }
}

std::string CapturedErrors::line() const {
  std::string text(1024, '\0');
  text.resize(std::max<ssize_t>(0, ::pread(captured_.get(), text.data(), text.size(), 0)));
  return text.empty() ? "no reason was given" : text.substr(0, text.find('\n'));
}

}  // namespace dedupfs::fs::fuse
