#include "store/base/digest.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <xxhash.h>

#include <algorithm>
#include <memory>

#include "store/base/error.h"

namespace dedupfs::store {

Digest sha256(ByteView bytes) {
  // Fetched once, because EVP_sha256() searches the providers at every use.
  static const std::unique_ptr<EVP_MD, decltype(&EVP_MD_free)> algorithm(
      EVP_MD_fetch(nullptr, "SHA256", nullptr), EVP_MD_free);
  thread_local const std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)> context(
      EVP_MD_CTX_new(), EVP_MD_CTX_free);

  Digest digest;
  if (!algorithm || !context || EVP_DigestInit_ex2(context.get(), algorithm.get(), nullptr) != 1 ||
      EVP_DigestUpdate(context.get(), bytes.data(), bytes.size()) != 1 ||
      EVP_DigestFinal_ex(context.get(), digest.data(), nullptr) != 1) {
    throw Error(EIO, "OpenSSL cannot compute SHA-256");
  }
  return digest;
}

// Not xxHash's dispatching form: its AVX-512 slows the decoding that follows by more than it gains.
uint64_t checksum(ByteView bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

void fill_random(MutableByteView bytes) {
  refuse_if(RAND_bytes(bytes.data(), static_cast<int>(bytes.size())) != 1, EIO,
            "OpenSSL cannot supply random bytes");
}

std::string random_hex(size_t bytes) {
  Bytes random(bytes);
  fill_random(random);
  return to_hex(random);
}

std::string to_hex(ByteView bytes) {
  std::string hex(2 * bytes.size(), '\0');
  OPENSSL_buf2hexstr_ex(hex.data(), hex.size() + 1, nullptr, bytes.data(), bytes.size(), '\0');
  std::transform(hex.begin(), hex.end(), hex.begin(), ::tolower);
  return hex;
}

std::optional<Bytes> from_hex(std::string_view hex) {
  Bytes bytes(hex.size() / 2);
  OPENSSL_hexstr2buf_ex(bytes.data(), bytes.size(), nullptr, std::string(hex).c_str(), '\0');
  return to_hex(bytes) == hex ? std::optional(bytes) : std::nullopt;
}

std::optional<Digest> parse_digest(std::string_view hex) {
  const std::optional<Bytes> bytes = from_hex(hex);
  Digest digest{};
  if (!bytes || bytes->size() != digest.size()) {
    return std::nullopt;
  }
  std::copy(bytes->begin(), bytes->end(), digest.begin());
  return digest;
}

}  // namespace dedupfs::store
