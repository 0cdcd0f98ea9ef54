#include "tests/coherence/system.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csetjmp>
#include <csignal>
#include <cstring>
#include <mutex>

namespace dedupfs::coherence {
namespace {

thread_local sigjmp_buf* volatile way_out = nullptr;

void on_bus_error(int /*number*/) {
  if (way_out == nullptr) {
    std::abort();
  }
  siglongjmp(*way_out, 1);
}

void catch_bus_errors() {
  struct sigaction action = {};
  action.sa_handler = on_bus_error;
  action.sa_flags = SA_NODEFER;
  checked(sigaction(SIGBUS, &action, nullptr), "sigaction");
}

bool try_copy(ByteView from, uint8_t* to) {
  sigjmp_buf here;
  if (sigsetjmp(here, 0) != 0) {
    way_out = nullptr;
    return false;
  }
  way_out = &here;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  std::memcpy(to, from.data(), from.size());
  std::atomic_signal_fence(std::memory_order_seq_cst);
  way_out = nullptr;
  return true;
}

}  // namespace

uint64_t page_bytes() { return getpagesize(); }

Descriptor::Descriptor(const Path& path, int flags)
    : fd_(checked(open(path.c_str(), flags, 0644), "open")) {}

Descriptor::~Descriptor() { close(fd_); }

void Descriptor::put(uint64_t offset, ByteView bytes) const {
  if (checked(pwrite(fd_, bytes.data(), bytes.size(), offset), "pwrite") != std::ssize(bytes)) {
    throw std::runtime_error("a write was short");
  }
}

Mapping::Mapping(const Descriptor& file, uint64_t length, int protection) {
  static std::once_flag once;
  std::call_once(once, catch_bus_errors);
  void* address = mmap(nullptr, length, protection, MAP_SHARED, file.get(), 0);
  checked(address == MAP_FAILED ? -1 : 0, "mmap");
  bytes_ = {static_cast<uint8_t*>(address), length};
}

Mapping::~Mapping() { munmap(bytes_.data(), bytes_.size()); }

uint64_t Mapping::load(uint64_t offset, Bytes into) const {
  uint64_t done = 0;
  while (done < into.size()) {
    const uint64_t left_in_page = page_bytes() - (offset + done) % page_bytes();
    const uint64_t length = std::min<uint64_t>(left_in_page, into.size() - done);
    if (!try_copy(bytes_.subspan(offset + done, length), &into[done])) {
      break;
    }
    done += length;
  }
  return done;
}

void Mapping::store(uint64_t offset, ByteView from) {
  if (!try_copy(from, &bytes_[offset])) {
    throw std::runtime_error("a store raised SIGBUS");
  }
}

void Mapping::sync(uint64_t offset, uint64_t length) {
  const uint64_t begin = round_down(offset, page_bytes());
  checked(msync(&bytes_[begin], offset + length - begin, MS_SYNC), "msync");
}

}  // namespace dedupfs::coherence
