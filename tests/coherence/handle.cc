#include "tests/coherence/handle.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>

namespace dedupfs::coherence {
namespace {

// So much fits in a pipe however it is aligned.
uint64_t pipeful_bytes() { return 8 * page_bytes(); }

struct Pipe {
  static Pipe open() {
    std::array<int, 2> ends = {};
    checked(pipe(ends.data()), "pipe");
    return {Descriptor(ends[0]), Descriptor(ends[1])};
  }

  Descriptor outlet;
  Descriptor inlet;
};

// A file without a name.
struct Scratch {
  Scratch(const Path& path, ByteView content) : file(path, O_RDWR | O_CREAT) {
    checked(unlink(path.c_str()), "unlink");
    file.put(0, content);
  }

  Descriptor file;
};

}  // namespace

Kit::Kit()
    : memory_file(checked(memfd_create("buffer", 0), "memfd_create")),
      buffer(memory_file, kMostTransferBytes, PROT_READ | PROT_WRITE) {
  checked(ftruncate(memory_file.get(), kMostTransferBytes), "ftruncate");
  if (Uring::is_available()) {
    uring.emplace();
  }
}

Handle::Handle(Path path, const Way& way, Kit& kit)
    : path_(std::move(path)), way_(way), kit_(kit), file_(path_, way.open_flags()) {
  if (way.call == Call::kMapping) {
    mapping_.emplace(file_, kMostFileBytes, PROT_READ | (way.access == O_RDWR ? PROT_WRITE : 0));
  }
}

uint64_t Handle::alignment() const { return way_.has_o_direct && !mapping_ ? page_bytes() : 1; }

ByteView Handle::read(uint64_t offset, uint64_t length) {
  const Bytes into = buffer(length);
  switch (way_.call) {
    case Call::kAio:
      return into.first(kit_.aio.read(fd(), offset, into));
    case Call::kUring:
      return into.first(kit_.uring->read(fd(), offset, into));
    case Call::kSplice:
      return into.first(read_by_splice(offset, into));
    case Call::kMapping:
      return into.first(mapping_->load(offset, into));
    default:
      return into.first(checked(pread(fd(), into.data(), length, offset), "pread"));
  }
}

void Handle::write(uint64_t offset, uint64_t length, Source source) {
  if (source == Source::kCold && way_.call != Call::kSendfile) {
    const Scratch scratch(scratch_path(), buffer(length));
    posix_fadvise(scratch.file.get(), 0, 0, POSIX_FADV_DONTNEED);
    const Mapping cold(scratch.file, length, PROT_READ);
    checked(madvise(cold.bytes().data(), length, MADV_RANDOM), "madvise");
    write_all(offset, cold.bytes());
  } else {
    write_all(offset, buffer(length));
  }
  if (way_.sync == Sync::kFsync) {
    checked(fsync(fd()), "fsync");
  } else if (way_.sync == Sync::kFdatasync) {
    checked(fdatasync(fd()), "fdatasync");
  } else if (way_.sync == Sync::kMsync) {
    mapping_->sync(offset, length);
  }
}

uint64_t Handle::size(bool asks_filesystem) const {
  struct statx status = {};
  const int flags = AT_EMPTY_PATH | (asks_filesystem ? AT_STATX_FORCE_SYNC : 0);
  checked(statx(fd(), "", flags, STATX_SIZE, &status), "statx");
  return status.stx_size;
}

void Handle::evict_pages() const { posix_fadvise(fd(), 0, 0, POSIX_FADV_DONTNEED); }

void Handle::write_all(uint64_t offset, ByteView from) {
  for (uint64_t done = 0; done < from.size();) {
    const uint64_t written = write_some(offset + done, from.subspan(done));
    if (written == 0) {
      throw std::runtime_error("a write wrote nothing");
    }
    done += written;
  }
}

uint64_t Handle::write_some(uint64_t offset, ByteView from) {
  switch (way_.call) {
    case Call::kVectored: {
      auto* data = const_cast<uint8_t*>(from.data());
      const uint64_t half = round_down(from.size() / 2, alignment());
      const std::array parts = {iovec{data, half}, iovec{data + half, from.size() - half}};
      return checked(pwritev2(fd(), parts.data(), 2, offset, way_.rwf_flags()), "pwritev2");
    }
    case Call::kAio:
      return kit_.aio.write(fd(), offset, from, way_.rwf_flags());
    case Call::kUring:
      return kit_.uring->write(fd(), offset, from, way_.rwf_flags());
    case Call::kSplice:
      return write_by_splice(offset, from);
    case Call::kSendfile:
      return write_by_sendfile(offset, from);
    case Call::kCopyRange:
      return write_by_copy(offset, from);
    case Call::kMapping:
      mapping_->store(offset, from);
      return from.size();
    default:
      checked(lseek(fd(), offset, SEEK_SET), "lseek");
      return checked(::write(fd(), from.data(), from.size()), "write");
  }
}

uint64_t Handle::write_by_splice(uint64_t offset, ByteView from) {
  const Pipe pipe = Pipe::open();
  const uint64_t wanted = std::min<uint64_t>(from.size(), pipeful_bytes());
  const uint64_t length = checked(::write(pipe.inlet.get(), from.data(), wanted), "write");
  auto position = static_cast<off64_t>(offset);
  return checked(splice(pipe.outlet.get(), nullptr, fd(), &position, length, 0), "splice");
}

uint64_t Handle::write_by_sendfile(uint64_t offset, ByteView from) {
  off_t position = from.data() - kit_.buffer.bytes().data();
  checked(lseek(fd(), offset, SEEK_SET), "lseek");
  return checked(sendfile(fd(), kit_.memory_file.get(), &position, from.size()), "sendfile");
}

// Only a copy within one filesystem reaches it as a copy.
uint64_t Handle::write_by_copy(uint64_t offset, ByteView from) {
  const Scratch source(scratch_path(), from);
  auto position = static_cast<off64_t>(offset);
  return checked(copy_file_range(source.file.get(), nullptr, fd(), &position, from.size(), 0),
                 "copy_file_range");
}

uint64_t Handle::read_by_splice(uint64_t offset, Bytes into) {
  const Pipe pipe = Pipe::open();
  uint64_t done = 0;
  while (done < into.size()) {
    const uint64_t wanted = std::min<uint64_t>(into.size() - done, pipeful_bytes());
    auto position = static_cast<off64_t>(offset + done);
    const uint64_t length =
        checked(splice(fd(), &position, pipe.inlet.get(), nullptr, wanted, 0), "splice");
    done += checked(::read(pipe.outlet.get(), &into[done], length), "read");
    // With O_DIRECT, the kernel takes as many pages as it has at hand.
    if (length == 0 || (length < wanted && length % page_bytes() != 0)) {
      break;
    }
  }
  return done;
}

Path Handle::scratch_path() const { return fmt::format("{}-scratch-{}", path_.native(), fd()); }

}  // namespace dedupfs::coherence
