#pragma once

#include "store/remote/cipher.h"

namespace dedupfs::store {

// A volume's key, encrypted with one that scrypt makes of a passphrase.
struct WrappedKey {
  // Throws EINVAL for a passphrase that could not be typed again.
  static WrappedKey wrap(const VolumeKey& key, const std::string& passphrase);

  // Throws EKEYREJECTED if the passphrase is wrong, or these numbers have been altered.
  VolumeKey unwrap(const std::string& passphrase) const;

  bool operator==(const WrappedKey&) const = default;

  uint64_t n = 1 << 16;  // with r = 8, this takes 64 MiB
  uint64_t r = 8;
  uint64_t p = 2;
  Bytes salt;
  Bytes wrapped;
};

}  // namespace dedupfs::store
