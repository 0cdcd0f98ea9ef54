#include "tools/archive/tar_reader.h"

#include <archive.h>
#include <fmt/core.h>

#include <memory>

#include "tools/archive/tar_entry.h"
#include "tools/common/terminal.h"

namespace dedupfs::tools {
namespace {

using ReadArchive = std::unique_ptr<archive, decltype(&archive_read_free)>;

ReadArchive new_reader() {
  ReadArchive reader(archive_read_new(), archive_read_free);
  return reader ? std::move(reader) : throw std::bad_alloc();
}

std::string complaint_of(archive* reader) {
  const char* text = archive_error_string(reader);
  return text != nullptr ? text : "";
}

// One reader undoes the compression and another parses the tar, since the second stops at the mark
// of the end, and a checksum comes after that.
class TarReader {
 public:
  TarReader(Owners& owners, fs::TreeSink& sink) : owners_(owners), sink_(sink) {}

  void run(int fd) {
    open(fd);
    for (archive_entry* entry = nullptr; read_header(entry);) {
      fs::Member member;
      try {
        member = member_of(entry, owners_);
      } catch (const Error& error) {
        throw Error(error.code(), fmt::format("{}: {}", path_, error.what()));
      }
      sink_.add(member);
      read_content(member);
    }
    require_clean_end();
  }

 private:
  [[noreturn]] void throw_broken(int64_t offset, const std::string& how) const {
    const std::string member = fmt::format(", {} {}", is_in_member_ ? "in" : "after", path_);
    const std::string failure = complaint_of(input_.get());
    throw Error(EINVAL,
                fmt::format("the archive breaks at byte {}{}{}: {}", with_commas(offset),
                            archive_filter_count(input_.get()) > 1 ? " once it is unpacked" : "",
                            path_.empty() ? "" : member, failure.empty() ? how : failure));
  }

  int64_t position() const { return archive_filter_bytes(tar_.get(), 0); }

  void open(int fd) {
    archive* input = input_.get();
    archive_read_support_filter_bzip2(input);
    archive_read_support_filter_lz4(input);
    archive_read_support_filter_xz(input);
    archive_read_support_filter_zstd(input);
    // libarchive's own gzip does not verify the checksum.
    archive_read_support_filter_program_signature(input, "gzip -d", "\x1f\x8b\x08", 3);
    archive_read_support_format_raw(input);
    archive_read_support_format_empty(input);
    archive_entry* whole = nullptr;
    if (archive_read_open_fd(input, fd, kMiB) != ARCHIVE_OK ||
        archive_read_next_header(input, &whole) != ARCHIVE_OK) {
      throw_broken(0, "it is empty");
    }
    const auto feed = [](archive*, void* self, const void** bytes) -> la_ssize_t {
      return static_cast<TarReader*>(self)->read_input(bytes);
    };
    archive_read_support_format_tar(tar_.get());
    if (archive_read_open(tar_.get(), this, nullptr, feed, nullptr) != ARCHIVE_OK) {
      throw_broken(0, "it is not a tar archive");
    }
  }

  // Returns 0 at the end, and less if it fails.
  ssize_t read_input(const void** bytes) {
    size_t length = 0;
    la_int64_t offset = 0;
    const int status = archive_read_data_block(input_.get(), bytes, &length, &offset);
    if (status != ARCHIVE_OK) {
      return status == ARCHIVE_EOF ? 0 : -1;
    }
    const std::string_view block(static_cast<const char*>(*bytes), length);
    if (const size_t last = block.find_last_not_of('\0'); last != std::string_view::npos) {
      zeros_from_ = read_bytes_ + static_cast<int64_t>(last) + 1;
    }
    read_bytes_ += static_cast<int64_t>(length);
    return static_cast<ssize_t>(length);
  }

  // Names stay bytes because the locale is C, which libarchive cannot convert them to. It passes
  // over some damage with a complaint and no more.
  bool read_header(archive_entry*& entry) {
    header_at_ = position();
    const int status = archive_read_next_header(tar_.get(), &entry);
    const std::string complaint = complaint_of(tar_.get());
    const bool is_about_a_name = complaint.find("can't be converted") != std::string::npos;
    if ((status < ARCHIVE_OK || !complaint.empty()) &&
        !(status == ARCHIVE_WARN && is_about_a_name)) {
      throw_broken(header_at_, complaint.empty() ? "a header is damaged" : complaint);
    }
    if (status != ARCHIVE_EOF) {
      const char* path = archive_entry_pathname(entry);
      path_ = path != nullptr ? path : "";
    }
    return status != ARCHIVE_EOF;
  }

  void read_content(const fs::Member& member) {
    const void* bytes = nullptr;
    size_t length = 0;
    la_int64_t offset = 0;
    is_in_member_ = true;
    for (int status = 0;
         (status = archive_read_data_block(tar_.get(), &bytes, &length, &offset)) != ARCHIVE_EOF;) {
      if (status != ARCHIVE_OK) {
        throw_broken(read_bytes_, "it is cut short");
      }
      if (member.linked_path.empty() && member.inode.is_regular()) {
        sink_.write(offset, {static_cast<const uint8_t*>(bytes), length});
      }
    }
    is_in_member_ = false;
  }

  // libarchive also ends quietly where the input does, and at a header that has been zeroed.
  void require_clean_end() {
    const int64_t end = header_at_;
    const int64_t mark = position() - kBlockBytes;
    const void* bytes = nullptr;
    ssize_t length = 1;
    while (length > 0 && zeros_from_ <= std::max(end, mark)) {
      length = read_input(&bytes);
    }
    if (length < 0 || mark < end || zeros_from_ > mark) {
      throw_broken(length > 0 ? end : read_bytes_,
                   length > 0 && mark >= end ? "it is marked as ended there, but more follows"
                                             : "it is cut short");
    }
  }

  static constexpr int64_t kBlockBytes = 512;

  Owners& owners_;
  fs::TreeSink& sink_;
  const ReadArchive input_ = new_reader();
  const ReadArchive tar_ = new_reader();
  int64_t header_at_ = 0;
  int64_t read_bytes_ = 0;
  int64_t zeros_from_ = 0;  // all that has been read from there on
  std::string path_;
  bool is_in_member_ = false;
};

}  // namespace

void read_tar(int fd, Owners& owners, fs::TreeSink& sink) { TarReader(owners, sink).run(fd); }

}  // namespace dedupfs::tools
