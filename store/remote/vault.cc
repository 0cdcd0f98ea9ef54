#include "store/remote/vault.h"

#include <fmt/core.h>

namespace dedupfs::store {

std::optional<VolumeKey> Vault::unlock() {
  const Lock lock(mutex_);
  if (wrapped_ && !key_) {
    key_ = wrapped_->unwrap(ask_passphrase_());
  }
  return key_;
}

uint64_t Vault::stored_size(uint64_t size_bytes) const {
  return wrapped_ ? encrypted_size(size_bytes) : size_bytes;
}

uint64_t Vault::plain_size(uint64_t stored_bytes) const {
  const uint64_t overhead = (stored_bytes / kEncryptedSegmentBytes + 1) * kSegmentOverheadBytes;
  return stored_bytes - (wrapped_ ? std::min(stored_bytes, overhead) : 0);
}

Bytes Vault::encrypt(const std::string& name, Bytes content) {
  if (const std::optional<VolumeKey>& key = unlock()) {
    encrypt_object(*key, name, content);
  }
  return content;
}

Bytes Vault::decrypt(const std::string& name, Bytes stored) {
  if (const std::optional<VolumeKey>& key = unlock(); key && !decrypt_object(*key, name, stored)) {
    throw_bad_object(name, "has been altered");
  }
  return stored;
}

void Vault::put(const std::string& name, Bytes content) {
  bucket_.put(name, encrypt(name, std::move(content)));
}

Bytes Vault::get(const std::string& name, size_t max_bytes) {
  std::optional<Bytes> stored = bucket_.get(name, 0, stored_size(max_bytes) + 1);
  if (!stored || stored->size() > stored_size(max_bytes)) {
    throw_bad_object(name, stored ? "has been altered" : "is missing");
  }
  return decrypt(name, *std::move(stored));
}

std::optional<Vault::Part> Vault::get_part(const std::string& name, uint64_t offset,
                                           size_t length) {
  const std::optional<VolumeKey>& key = unlock();
  const uint64_t first = offset / kSegmentBytes;
  const uint64_t segments = (length + kSegmentBytes - 1) / kSegmentBytes;
  std::optional<Bytes> stored = key ? bucket_.get(name, first * kEncryptedSegmentBytes,
                                                  length + segments * kSegmentOverheadBytes)
                                    : bucket_.get(name, offset, length);
  if (!stored) {
    return std::nullopt;
  }
  Part part{*std::move(stored)};
  if (key) {
    part.altered = decrypt_segments(*key, name, first, part.bytes);
  }
  return part;
}

std::string describe_bad_object(std::string_view name, std::string_view how) {
  return fmt::format("the object {} in the bucket {}", name, how);
}

void throw_bad_object(std::string_view name, std::string_view how) {
  throw Damage(describe_bad_object(name, how));
}

}  // namespace dedupfs::store
