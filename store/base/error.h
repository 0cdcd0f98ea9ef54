#pragma once

#include <cerrno>
#include <functional>
#include <stdexcept>
#include <string>
#include <string_view>

namespace dedupfs {

// What every layer throws: an errno for programs, and a line that names the cause for people.
class Error : public std::runtime_error {
 public:
  Error(int code, const std::string& message) : std::runtime_error(message), code_(code) {}

  // An ordinary refusal, such as ENOENT, that needs no more words than strerror has.
  explicit Error(int code);

  // A copy of any exception. One that has no errno gets EIO.
  static Error from(const std::exception& error);

  int code() const { return code_; }

 private:
  int code_;
};

// Something that was stored cannot be had, though the disk or the bucket works otherwise.
class Unreadable : public Error {
 protected:
  Unreadable(int code, const std::string& message) : Error(code, message) {}
};

// The disk answered, but not with what was stored on it.
class Damage : public Unreadable {
 public:
  explicit Damage(const std::string& message) : Unreadable(EIO, message) {}
};

// What was stored may be whole, but a bucket that otherwise works does not hand it out, as when it
// has been archived.
class Withheld : public Unreadable {
 public:
  explicit Withheld(const std::string& message) : Unreadable(EREMOTEIO, message) {}
};

// A system call of ours has failed. Its errno is about our files, and not about the caller's.
class FailedCall : public Error {
 public:
  using Error::Error;
};

// Throws the current errno as a FailedCall, "cannot ACTION SUBJECT: reason".
[[noreturn]] void throw_errno(std::string_view action, std::string_view subject);

inline void throw_errno_if(bool has_failed, std::string_view action, std::string_view subject) {
  if (has_failed) {
    throw_errno(action, subject);
  }
}

inline void refuse_if(bool condition, int code, const char* cause = nullptr) {
  if (condition) {
    throw cause == nullptr ? Error(code) : Error(code, cause);
  }
}

// Runs `work`, and returns false if it ends with an Error of this code. Others pass through. A
// quota that is used up counts as ENOSPC.
template <typename Work>
bool runs_without(int code, Work work) {
  try {
    work();
    return true;
  } catch (const Error& error) {
    if (error.code() != code && !(code == ENOSPC && error.code() == EDQUOT)) {
      throw;
    }
    return false;
  }
}

// Libraries never print; they hand lines to this. It may be called from any thread.
using Log = std::function<void(std::string_view line)>;

}  // namespace dedupfs
