#include "store/remote/wrapped_key.h"

#include <openssl/evp.h>

#include <algorithm>

#include "store/base/digest.h"
#include "store/base/error.h"
#include "store/remote/passphrase.h"

namespace dedupfs::store {
namespace {

constexpr std::string_view kWrappedKeyName = "key";

// The numbers come from the bucket, and are used before anything can vouch for them.
constexpr uint64_t kMaxScryptBytes = 1100 * kMiB;
constexpr uint64_t kMaxScryptLanes = 16;

VolumeKey stretch(std::string_view passphrase, const WrappedKey& key) {
  VolumeKey stretched{};
  if (key.p > kMaxScryptLanes ||
      EVP_PBE_scrypt(passphrase.data(), passphrase.size(), key.salt.data(), key.salt.size(), key.n,
                     key.r, key.p, kMaxScryptBytes, stretched.data(), stretched.size()) != 1) {
    throw Error(EKEYREJECTED,
                "the volume's key has been altered, or memory is too short for scrypt");
  }
  return stretched;
}

}  // namespace

WrappedKey WrappedKey::wrap(const VolumeKey& key, const std::string& passphrase) {
  WrappedKey result{.salt = Bytes(32), .wrapped = Bytes(key.begin(), key.end())};
  fill_random(result.salt);
  encrypt_object(stretch(normal_passphrase(passphrase), result), kWrappedKeyName, result.wrapped);
  return result;
}

VolumeKey WrappedKey::unwrap(const std::string& passphrase) const {
  for (const std::string& spelling : spellings_of(passphrase)) {
    VolumeKey key{};
    Bytes bytes = wrapped;
    if (decrypt_object(stretch(spelling, *this), kWrappedKeyName, bytes) &&
        bytes.size() == key.size()) {
      std::copy(bytes.begin(), bytes.end(), key.begin());
      return key;
    }
  }
  throw Error(EKEYREJECTED, "the passphrase is wrong");
}

}  // namespace dedupfs::store
