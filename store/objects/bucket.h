#pragma once

#include <functional>
#include <optional>
#include <string>

#include "store/base/bytes.h"
#include "store/base/error.h"

namespace dedupfs::store {

// The bucket did not answer, or asked for patience, for as long as a request waits.
class Outage : public Error {
 public:
  explicit Outage(const std::string& message) : Error(EREMOTEIO, message) {}
};

struct Listed {
  std::string name;
  uint64_t size_bytes = 0;
  bool may_be_archived = false;  // by its storage class
};

// Named objects that are written once. Any thread may call. A failure has the code EREMOTEIO, and
// says nothing about the objects: it is an Outage, or a refusal that waiting is unlikely to mend.
class Bucket {
 public:
  using Visit = std::function<void(const Listed& object)>;

  virtual ~Bucket() = default;

  // The object is durable, and holds these very bytes, on return.
  virtual void put(const std::string& name, ByteView content) = 0;

  // None if the object is missing. Fewer bytes come back if it ends early. May throw Archived.
  virtual std::optional<Bytes> get(const std::string& name, uint64_t offset, size_t length) = 0;

  // Sees every put and remove that has returned. Names up to `after` may be left out.
  virtual void list(const std::string& prefix, const std::string& after, const Visit& visit) = 0;

  // Removing an object that is missing is no error.
  virtual void remove(const std::string& name) = 0;

  // Has all requests, running or yet to come, fail soon.
  virtual void hang_up() {}
};

}  // namespace dedupfs::store
