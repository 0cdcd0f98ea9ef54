#include "tests/coherence/queues.h"

#include <sys/syscall.h>
#include <unistd.h>

namespace dedupfs::coherence {
namespace {

// For results that are a negated errno on failure.
uint64_t checked_status(int64_t status, const char* call) {
  if (status < 0) {
    throw std::system_error(static_cast<int>(-status), std::generic_category(), call);
  }
  return status;
}

}  // namespace

Aio::Aio() { checked(syscall(SYS_io_setup, 1, &context_), "io_setup"); }

Aio::~Aio() { syscall(SYS_io_destroy, context_); }

uint64_t Aio::read(int fd, uint64_t offset, Bytes into) {
  return complete(IOCB_CMD_PREAD, fd, offset, into, 0);
}

uint64_t Aio::write(int fd, uint64_t offset, ByteView from, int rwf_flags) {
  return complete(IOCB_CMD_PWRITE, fd, offset, from, rwf_flags);
}

uint64_t Aio::complete(uint16_t opcode, int fd, uint64_t offset, ByteView buffer, int rwf_flags) {
  iocb request = {};
  request.aio_lio_opcode = opcode;
  request.aio_fildes = fd;
  request.aio_offset = static_cast<int64_t>(offset);
  request.aio_buf = reinterpret_cast<uintptr_t>(buffer.data());
  request.aio_nbytes = buffer.size();
  request.aio_rw_flags = rwf_flags;
  iocb* requests = &request;
  checked(syscall(SYS_io_submit, context_, 1, &requests), "io_submit");
  io_event event = {};
  checked(TEMP_FAILURE_RETRY(syscall(SYS_io_getevents, context_, 1, 1, &event, nullptr)),
          "io_getevents");
  return checked_status(event.res, "an AIO request");
}

bool Uring::is_available() {
  static const bool works = [] {
    try {
      const Uring trial;
      return true;
    } catch (const std::system_error&) {
      return false;
    }
  }();
  return works;
}

Uring::Uring() { checked_status(io_uring_queue_init(1, &ring_, 0), "io_uring_queue_init"); }

Uring::~Uring() { io_uring_queue_exit(&ring_); }

uint64_t Uring::read(int fd, uint64_t offset, Bytes into) {
  io_uring_prep_read(io_uring_get_sqe(&ring_), fd, into.data(), static_cast<unsigned>(into.size()),
                     offset);
  return complete();
}

uint64_t Uring::write(int fd, uint64_t offset, ByteView from, int rwf_flags) {
  io_uring_sqe* request = io_uring_get_sqe(&ring_);
  io_uring_prep_write(request, fd, from.data(), static_cast<unsigned>(from.size()), offset);
  request->rw_flags = rwf_flags;
  return complete();
}

uint64_t Uring::complete() {
  checked_status(io_uring_submit(&ring_), "io_uring_submit");
  io_uring_cqe* completion = nullptr;
  int status = -EINTR;
  while (status == -EINTR) {
    status = io_uring_wait_cqe(&ring_, &completion);
  }
  checked_status(status, "io_uring_wait_cqe");
  status = completion->res;
  io_uring_cqe_seen(&ring_, completion);
  return checked_status(status, "an io_uring request");
}

}  // namespace dedupfs::coherence
