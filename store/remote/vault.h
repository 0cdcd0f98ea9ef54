#pragma once

#include "store/base/mutex.h"
#include "store/objects/bucket.h"
#include "store/remote/wrapped_key.h"

namespace dedupfs::store {

// Returns the passphrase, or throws ENOKEY if it has none to give.
using AskPassphrase = std::function<std::string()>;

// A Bucket's objects in the clear. With no key they are stored as they are. Any thread may call.
class Vault {
 public:
  // A range of an object.
  struct Part {
    Bytes bytes;
    std::vector<size_t> altered;  // the offsets in it of the segments that failed, and are zeros
  };

  explicit Vault(Bucket& bucket) : bucket_(bucket) {}

  // The passphrase is asked for when the key is first needed.
  Vault(Bucket& bucket, std::optional<WrappedKey> wrapped, AskPassphrase ask_passphrase)
      : bucket_(bucket), wrapped_(std::move(wrapped)), ask_passphrase_(std::move(ask_passphrase)) {}

  Vault(Bucket& bucket, const WrappedKey& wrapped, const VolumeKey& key)
      : bucket_(bucket), wrapped_(wrapped), key_(key) {}

  Bucket& bucket() { return bucket_; }
  std::optional<VolumeKey> unlock();

  uint64_t stored_size(uint64_t size_bytes) const;

  // About the inverse, for an object of any size.
  uint64_t plain_size(uint64_t stored_bytes) const;

  Bytes encrypt(const std::string& name, Bytes content);

  // Throws Damage if it has been altered, or was made for another name.
  Bytes decrypt(const std::string& name, Bytes stored);

  void put(const std::string& name, Bytes content);

  // The whole object. Throws Damage if it is missing or altered, or longer than that.
  Bytes get(const std::string& name, size_t max_bytes);

  // `offset` and `length` are whole segments, but at the object's end. None if it is missing.
  std::optional<Part> get_part(const std::string& name, uint64_t offset, size_t length);

 private:
  Bucket& bucket_;
  const std::optional<WrappedKey> wrapped_;
  const AskPassphrase ask_passphrase_;

  Mutex mutex_{Rank::kLeaf};
  std::optional<VolumeKey> key_ GUARDED_BY(mutex_);
};

std::string describe_bad_object(std::string_view name, std::string_view how);
[[noreturn]] void throw_bad_object(std::string_view name, std::string_view how);

}  // namespace dedupfs::store
