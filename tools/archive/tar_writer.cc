#include "tools/archive/tar_writer.h"

#include <archive.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>

#include <memory>

#include "store/base/immovable.h"
#include "tools/archive/tar_entry.h"

namespace dedupfs::tools {
namespace {

constexpr size_t kRecordBytes = 10 * kKiB;  // what tar reads and writes by default
constexpr size_t kBytesPerWrite = 24 * kRecordBytes;

class TarWriter : public fs::TreeSink, Immovable {
 public:
  TarWriter(int fd, Owners& owners, const Log& log) : fd_(fd), owners_(owners), log_(log) {
    if (!tar_ || !entry_) {
      throw std::bad_alloc();
    }
    const auto gather = [](archive*, void* self, const void* bytes, size_t length) -> la_ssize_t {
      TarWriter& writer = *static_cast<TarWriter*>(self);
      append(writer.output_, {static_cast<const uint8_t*>(bytes), length});
      return writer.is_over_ ? -1 : static_cast<la_ssize_t>(length);
    };
    require(archive_write_set_format_pax(tar_.get()));
    require(archive_write_set_bytes_per_block(tar_.get(), 0));
    require(archive_write_open(tar_.get(), this, nullptr, gather, nullptr));
    ::fcntl(fd, F_SETPIPE_SZ, static_cast<int>(kMiB));
  }

  // Else libarchive would fill the last file up with zeros.
  ~TarWriter() override { is_over_ = true; }

  void add(const fs::Member& member) override {
    finish_member();
    if (S_ISSOCK(member.inode.mode)) {
      log_(fmt::format("{} is a socket, which an archive cannot hold", member.path));
      return;
    }
    describe_member(member, owners_, archive_entry_clear(entry_.get()));
    const size_t start = output_.size();
    require(archive_write_header(tar_.get(), entry_.get()));
    const Bytes headers = complete_headers(member, owners_, ByteView(output_).subspan(start));
    output_.resize(start);
    append(output_, headers);
    size_bytes_ = archive_entry_size(entry_.get());
    data_end_ = member.data.empty() ? 0 : member.data.back().offset + member.data.back().length;
    written_bytes_ = 0;
  }

  void write(uint64_t offset, ByteView bytes) override {
    pass_hole(offset);
    put(bytes);
  }

  void finish() {
    finish_member();
    require(archive_write_close(tar_.get()));
    output_.resize((output_.size() + kRecordBytes - 1) / kRecordBytes * kRecordBytes);
    flush(output_.size());
  }

  // An archive that ends between members is taken for whole, so this one ends inside one.
  void spoil() {
    try {
      if (written_bytes_ >= data_end_) {
        finish_member();
        append(output_,
               ByteView(make_pax_header({{"comment", "cut short"}})).first(kTarBlockBytes));
      }
      flush(output_.size());
    } catch (const Error&) {
      return;
    }
  }

 private:
  // It warns of a name that is not ASCII, and writes it as it is.
  void require(int64_t status) {
    const char* text = status < 0 ? archive_error_string(tar_.get()) : nullptr;
    const std::string_view complaint = text != nullptr ? text : "";
    if (status < 0 && (status != ARCHIVE_WARN || complaint.find("name '") == std::string::npos)) {
      throw Error(EIO, fmt::format("cannot make the archive: {}", complaint));
    }
  }

  void put(ByteView bytes) {
    const la_ssize_t taken = archive_write_data(tar_.get(), bytes.data(), bytes.size());
    require(std::cmp_equal(taken, bytes.size()) ? ARCHIVE_OK : ARCHIVE_FATAL);
    written_bytes_ += bytes.size();
    flush_whole_records();
  }

  // libarchive wants to be given the zeros that it leaves out.
  void pass_hole(uint64_t end) {
    static const Bytes zeros(16 * kMiB);
    while (written_bytes_ < end) {
      put(ByteView(zeros).first(std::min<uint64_t>(zeros.size(), end - written_bytes_)));
    }
  }

  void finish_member() {
    if (written_bytes_ < size_bytes_) {
      pass_hole(size_bytes_);
    }
    require(archive_write_finish_entry(tar_.get()));
    flush_whole_records();
  }

  void flush_whole_records() {
    if (output_.size() >= kBytesPerWrite) {
      flush(output_.size() / kRecordBytes * kRecordBytes);
    }
  }

  void flush(size_t length) {
    for (size_t done = 0; done < length;) {
      const ssize_t count = ::write(fd_, &output_[done], length - done);
      if (pollfd room{fd_, POLLOUT}; count < 0 && errno == EAGAIN) {
        ::poll(&room, 1, -1);
      } else {
        throw_errno_if(count < 0, "write", "the archive");
        done += count;
      }
    }
    output_.erase(output_.begin(), output_.begin() + static_cast<ssize_t>(length));
  }

  const int fd_;
  Owners& owners_;
  const Log& log_;
  Bytes output_;
  bool is_over_ = false;
  const std::unique_ptr<archive, decltype(&archive_write_free)> tar_{archive_write_new(),
                                                                     archive_write_free};
  const std::unique_ptr<archive_entry, decltype(&archive_entry_free)> entry_{archive_entry_new(),
                                                                             archive_entry_free};
  uint64_t size_bytes_ = 0;
  uint64_t data_end_ = 0;
  uint64_t written_bytes_ = 0;
};

}  // namespace

void write_tar(int fd, Owners& owners, const Log& log,
               const std::function<void(fs::TreeSink&)>& send) {
  TarWriter writer(fd, owners, log);
  try {
    send(writer);
  } catch (const std::exception&) {
    writer.spoil();
    throw;
  }
  writer.finish();
}

}  // namespace dedupfs::tools
