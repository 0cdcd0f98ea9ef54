#pragma once

#include <cerrno>
#include <cstdint>
#include <filesystem>
#include <span>
#include <system_error>

namespace dedupfs::coherence {

using Path = std::filesystem::path;
using Bytes = std::span<uint8_t>;
using ByteView = std::span<const uint8_t>;

constexpr uint64_t kKiB = 1024;
constexpr uint64_t kMiB = 1024 * kKiB;

// Also enough alignment for O_DIRECT.
uint64_t page_bytes();

constexpr uint64_t round_down(uint64_t value, uint64_t unit) { return value / unit * unit; }
constexpr uint64_t round_up(uint64_t value, uint64_t unit) {
  return round_down(value + unit - 1, unit);
}

// Passes on the result of a system call, or throws its errno.
template <typename Result>
Result checked(Result result, const char* call) {
  if (result < 0) {
    throw std::system_error(errno, std::generic_category(), call);
  }
  return result;
}

class Descriptor {
 public:
  explicit Descriptor(int fd) : fd_(fd) {}
  Descriptor(const Path& path, int flags);
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor();

  int get() const { return fd_; }

  // Throws unless all is written.
  void put(uint64_t offset, ByteView bytes) const;

 private:
  const int fd_;
};

// A shared mapping of a file. It may reach beyond the end.
class Mapping {
 public:
  Mapping(const Descriptor& file, uint64_t length, int protection);
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping();

  Bytes bytes() const { return bytes_; }

  // Stops at the first page that raises SIGBUS, and returns how much lay before it.
  uint64_t load(uint64_t offset, Bytes into) const;

  // Throws on SIGBUS.
  void store(uint64_t offset, ByteView from);
  void sync(uint64_t offset, uint64_t length);

 private:
  Bytes bytes_;
};

}  // namespace dedupfs::coherence
