#pragma once

#include <liburing.h>
#include <linux/aio_abi.h>

#include "tests/coherence/system.h"

namespace dedupfs::coherence {

// The kernel's two asynchronous interfaces. Each call submits one request, waits for its
// completion, and returns the bytes moved or throws. One thread at a time may use a queue.

class Aio {
 public:
  Aio();
  Aio(const Aio&) = delete;
  Aio& operator=(const Aio&) = delete;
  ~Aio();

  uint64_t read(int fd, uint64_t offset, Bytes into);
  uint64_t write(int fd, uint64_t offset, ByteView from, int rwf_flags);

 private:
  uint64_t complete(uint16_t opcode, int fd, uint64_t offset, ByteView buffer, int rwf_flags);

  aio_context_t context_ = 0;
};

class Uring {
 public:
  // Containers often forbid it.
  static bool is_available();

  Uring();
  Uring(const Uring&) = delete;
  Uring& operator=(const Uring&) = delete;
  ~Uring();

  uint64_t read(int fd, uint64_t offset, Bytes into);
  uint64_t write(int fd, uint64_t offset, ByteView from, int rwf_flags);

 private:
  uint64_t complete();

  io_uring ring_ = {};
};

}  // namespace dedupfs::coherence
