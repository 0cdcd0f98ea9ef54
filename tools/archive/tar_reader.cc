#include "tools/archive/tar_reader.h"

#include <archive.h>
#include <fmt/core.h>
#include <poll.h>

#include <memory>

#include "store/base/subject.h"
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
  TarReader(int fd, Owners& owners, fs::TreeSink& sink) : fd_(fd), owners_(owners), sink_(sink) {}

  void run() {
    open();
    for (archive_entry* entry = nullptr; read_header(entry);) {
      const PaxValues values = take_pax_values();
      const char* path = archive_entry_pathname(entry);
      path_ = path != nullptr ? path : "";
      const fs::Member member =
          with_subject(path_, [&] { return member_of(entry, values, owners_); });
      sink_.add(member);
      read_content(member);
    }
    require_clean_end();
  }

 private:
  [[noreturn]] void throw_broken(int64_t offset, const std::string& how) const {
    if (failure_) {
      std::rethrow_exception(failure_);
    }
    const std::string member = fmt::format(", {} {}", is_in_member_ ? "in" : "after", path_);
    const std::string failure = complaint_of(input_.get());
    throw Error(EINVAL,
                fmt::format("the archive breaks at byte {}{}{}: {}", with_commas(offset),
                            archive_filter_count(input_.get()) > 1 ? " once it is unpacked" : "",
                            path_.empty() ? "" : member, failure.empty() ? how : failure));
  }

  int64_t position() const { return archive_filter_bytes(tar_.get(), 0); }

  void open() {
    archive* input = input_.get();
    archive_read_support_filter_bzip2(input);
    archive_read_support_filter_lz4(input);
    archive_read_support_filter_xz(input);
    archive_read_support_filter_zstd(input);
    // libarchive's own gzip does not verify the checksum.
    archive_read_support_filter_program_signature(input, "gzip -d", "\x1f\x8b\x08", 3);
    archive_read_support_format_raw(input);
    archive_read_support_format_empty(input);
    const auto read_file = [](archive*, void* self, const void** bytes) -> la_ssize_t {
      return static_cast<TarReader*>(self)->read_file(bytes);
    };
    archive_entry* whole = nullptr;
    if (archive_read_open(input, this, nullptr, read_file, nullptr) != ARCHIVE_OK ||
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

  // These two return 0 at the end, and less if they fail.

  ssize_t read_file(const void** bytes) noexcept {
    try {
      for (*bytes = buffer_.data();; sink_.require_listening()) {
        if (pollfd input{fd_, POLLIN}; ::poll(&input, 1, 100) > 0) {
          if (const ssize_t length = ::read(fd_, buffer_.data(), buffer_.size()); length >= 0) {
            return length;
          }
          throw_errno_if(errno != EAGAIN && errno != EINTR, "read", "the archive");
        }
      }
    } catch (...) {
      failure_ = std::current_exception();
      return -1;
    }
  }

  ssize_t read_input(const void** bytes) {
    if (is_in_headers_) {
      keep_headers(read_bytes_);
    }
    block_ = {};
    size_t length = 0;
    la_int64_t offset = 0;
    const int status = archive_read_data_block(input_.get(), bytes, &length, &offset);
    if (status != ARCHIVE_OK) {
      return status == ARCHIVE_EOF ? 0 : -1;
    }
    block_ = {static_cast<const uint8_t*>(*bytes), length};
    if (const size_t last = as_text(block_).find_last_not_of('\0');
        last != std::string_view::npos) {
      zeros_from_ = read_bytes_ + static_cast<int64_t>(last) + 1;
    }
    read_bytes_ += static_cast<int64_t>(length);
    return static_cast<ssize_t>(length);
  }

  // Names stay bytes because the locale is C, which libarchive cannot convert them to. What it
  // makes of an ACL is not used. It passes over some damage with a complaint and no more.
  bool read_header(archive_entry*& entry) {
    if (!is_in_headers_) {
      is_in_headers_ = true;
      header_at_ = position();
      headers_.clear();
    }
    const int status = archive_read_next_header(tar_.get(), &entry);
    is_in_headers_ = false;
    const std::string complaint = complaint_of(tar_.get());
    const bool is_harmless = complaint.find("can't be converted") != std::string::npos ||
                             complaint.find("SCHILY.acl") != std::string::npos;
    if (is_harmless ? status < ARCHIVE_OK && status != ARCHIVE_WARN
                    : status < ARCHIVE_OK || !complaint.empty()) {
      throw_broken(header_at_, complaint.empty() ? "a header is damaged" : complaint);
    }
    return status != ARCHIVE_EOF;
  }

  // Adds what the present block has of them, up to that place.
  void keep_headers(int64_t end) {
    const int64_t begin = header_at_ + std::ssize(headers_);
    if (begin < end) {
      append(headers_, block_.last(read_bytes_ - begin).first(end - begin));
    }
  }

  PaxValues take_pax_values() {
    keep_headers(position());
    PaxValues values;
    try {
      for_each_record(headers_, [&](const PaxRecord& record) {
        (record.is_global ? global_values_ : values)[std::string(record.key)] = record.value;
      });
    } catch (const Error& error) {
      throw_broken(header_at_, error.what());
    }
    values.insert(global_values_.begin(), global_values_.end());
    return values;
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
      if (!member.linked_path.empty()) {
        throw_broken(header_at_, "a hard link has data of its own");
      }
      if (member.inode.is_regular()) {
        sink_.write(offset, {static_cast<const uint8_t*>(bytes), length});
      }
    }
    is_in_member_ = false;
  }

  // libarchive also ends quietly where the input does, and at a header that has been zeroed.
  void require_clean_end() {
    const int64_t end = header_at_;
    const int64_t mark = position() - int64_t{kTarBlockBytes};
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

  const int fd_;
  Owners& owners_;
  fs::TreeSink& sink_;
  Bytes buffer_ = Bytes(kMiB);
  std::exception_ptr failure_;
  const ReadArchive input_ = new_reader();
  const ReadArchive tar_ = new_reader();

  ByteView block_;  // the last that has been unpacked
  int64_t read_bytes_ = 0;
  int64_t zeros_from_ = 0;  // all that has been read from there on

  bool is_in_headers_ = true;
  bool is_in_member_ = false;
  int64_t header_at_ = 0;
  Bytes headers_;
  PaxValues global_values_;
  std::string path_;
};

}  // namespace

void read_tar(int fd, Owners& owners, fs::TreeSink& sink) { TarReader(fd, owners, sink).run(); }

}  // namespace dedupfs::tools
