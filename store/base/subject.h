#pragma once

#include "store/base/error.h"

namespace dedupfs {

// Runs `work`. An Error that it ends with is passed on as "SUBJECT: message".
template <typename Work>
auto with_subject(std::string_view subject, Work work) {
  try {
    return work();
  } catch (const Error& error) {
    throw Error(error.code(), std::string(subject).append(": ").append(error.what()));
  }
}

}  // namespace dedupfs
