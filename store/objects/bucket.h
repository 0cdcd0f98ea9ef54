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

// It takes nothing more until something is deleted, or someone gives it more room.
class OverQuota : public Outage {
 public:
  using Outage::Outage;
};

// How a volume uses its bucket. What is empty is left to the environment, or to the server.
struct BucketSettings {
  bool operator==(const BucketSettings&) const = default;

  std::string profile;
  std::string region;
  std::string storage_class;
  bool is_virtual_host = false;   // whether the bucket's name goes in front of the server's
  uint64_t bytes_per_second = 0;  // in each direction; 0 for no limit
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

  // For the requests from now on. Throws EINVAL if they do not suit this bucket.
  virtual void configure(const BucketSettings& /*settings*/) {}

  // Readies it for puts of names with these prefixes, each of which is a word and a slash. It
  // clears away what unfinished ones have left.
  virtual void prepare(const std::vector<std::string>& /*prefixes*/) {}

  // The object is durable, and holds these very bytes, on return.
  virtual void put(const std::string& name, ByteView content) = 0;

  // The same, in the storage class of the settings. That is for what is large and stays long.
  virtual void put_in_class(const std::string& name, ByteView content) { put(name, content); }

  // If not, a power cut at the server may yet take what was put in the last minute.
  virtual bool syncs() const { return true; }

  // None if the object is missing. Fewer bytes come back if it ends early. May throw Withheld.
  virtual std::optional<Bytes> get(const std::string& name, uint64_t offset, size_t length) = 0;

  // Sees every put and remove that has returned. Names up to `after` may be left out.
  virtual void list(const std::string& prefix, const std::string& after, const Visit& visit) = 0;

  // Removing an object that is missing is no error.
  virtual void remove(const std::string& name) = 0;

  // Has all requests, running or yet to come, fail soon.
  virtual void hang_up() {}
};

}  // namespace dedupfs::store
