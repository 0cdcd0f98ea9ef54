#include "store/disk/text_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <iconv.h>

#include <memory>

#include "store/base/error.h"

namespace dedupfs::store {
namespace {

std::string read_to_end(const Path& path, size_t max_bytes) {
  const File file(Disk::system(), path, O_RDONLY);
  std::string text(max_bytes + 1, '\0');
  for (size_t done = 0; done < text.size();) {
    const ssize_t count = ::read(file.fd(), &text[done], text.size() - done);
    if (count == 0) {
      return text.substr(0, done);
    }
    if (count > 0) {
      done += count;
    } else if (errno != EINTR) {
      throw_errno("read", path.native());
    }
  }
  throw Error(EFBIG, fmt::format("{} is longer than {} bytes", path.native(), max_bytes));
}

std::string from_utf16(std::string text, std::string_view origin) {
  iconv_t opened = ::iconv_open("UTF-8", "UTF-16");
  throw_errno_if(reinterpret_cast<intptr_t>(opened) == -1, "convert the UTF-16 of", origin);
  const std::unique_ptr<void, decltype(&::iconv_close)> converter(opened, ::iconv_close);
  std::string converted(2 * text.size(), '\0');
  char* from = text.data();
  char* to = converted.data();
  size_t unread = text.size();
  size_t room = converted.size();
  throw_errno_if(::iconv(converter.get(), &from, &unread, &to, &room) == SIZE_MAX,
                 "convert the UTF-16 of", origin);
  return converted.substr(0, converted.size() - room);
}

}  // namespace

std::string read_text_file(const Path& path, size_t max_bytes) {
  return plain_text(read_to_end(path, max_bytes), path.native());
}

std::string plain_text(std::string text, std::string_view origin) {
  constexpr std::string_view kUtf8Mark = "\xef\xbb\xbf";
  if (text.starts_with("\xff\xfe") || text.starts_with("\xfe\xff")) {
    text = from_utf16(text, origin);
  }
  std::string plain;
  for (size_t i = text.starts_with(kUtf8Mark) ? kUtf8Mark.size() : 0; i < text.size(); ++i) {
    if (text[i] != '\r') {
      plain += text[i];
    } else if (text[i + 1] != '\n') {
      plain += '\n';
    }
  }
  return plain;
}

}  // namespace dedupfs::store
