#pragma once

#include <array>
#include <string>

#include "store/base/bytes.h"

// AES-256-GCM for objects. docs/format.md has the layout.
namespace dedupfs::store {

using VolumeKey = std::array<uint8_t, 32>;

// An object is a row of segments, each of which can be decrypted by itself. All are full but the
// last, which may be empty, so an object that was cut short is known by its length.
constexpr size_t kSegmentBytes = 64 * kKiB;
constexpr size_t kSegmentOverheadBytes = 48;
constexpr size_t kEncryptedSegmentBytes = kSegmentBytes + kSegmentOverheadBytes;

constexpr uint64_t encrypted_size(uint64_t size_bytes) {
  return size_bytes + (size_bytes / kSegmentBytes + 1) * kSegmentOverheadBytes;
}

// Encrypts in place, under a key that follows from the name and a fresh salt.
void encrypt_object(const VolumeKey& key, std::string_view name, Bytes& bytes);

// Decrypts in place the segments of an object from number `first` on. Those that fail are zeroed,
// and their offsets in the result are returned.
std::vector<size_t> decrypt_segments(const VolumeKey& key, std::string_view name, uint64_t first,
                                     Bytes& bytes);

// Decrypts a whole object in place. Returns whether it is whole, and was encrypted with this name.
[[nodiscard]] bool decrypt_object(const VolumeKey& key, std::string_view name, Bytes& bytes);

}  // namespace dedupfs::store
