#pragma once

#include "store/objects/bucket.h"
#include "store/objects/location.h"
#include "store/objects/throttle.h"

namespace dedupfs::store {

// Objects as files, one folder deep. A file is written as a draft, and then renamed.
//
// Only `prepare` makes folders. So while a disk is not mounted, nothing goes to the one beneath it,
// and no object is called missing.
class FolderBucket : public Bucket {
 public:
  void configure(const BucketSettings& settings) final;
  void prepare(const std::vector<std::string>& prefixes) final;
  void put(const std::string& name, ByteView content) final;
  std::optional<Bytes> get(const std::string& name, uint64_t offset, size_t length) final;
  void list(const std::string& prefix, const std::string& after, const Visit& visit) final;
  void hang_up() final { line_.is_hung_up = true; }

 protected:
  struct Entry {
    std::string name;
    uint64_t size_bytes = 0;
    bool is_folder = false;
  };
  using VisitEntry = std::function<void(const Entry& entry)>;

  explicit FolderBucket(Location location) : location_(std::move(location)) {}

  const Location& location() const { return location_; }
  SharedLine& line() { return line_; }
  std::string failure(std::string_view cause) const;

 private:
  // Names are below the location. A folder's ends in a slash, or is empty.

  // With those above it.
  virtual void make_folder(const std::string& folder) = 0;

  // Returns whether it is there.
  virtual bool list_folder(const std::string& folder, const VisitEntry& visit) = 0;

  // A failure leaves no draft, if that can be helped.
  virtual void write(const std::string& draft, const std::string& name, ByteView content) = 0;
  virtual std::optional<Bytes> read(const std::string& name, uint64_t offset, size_t length) = 0;

  const Location location_;
  SharedLine line_;
};

}  // namespace dedupfs::store
