#include "store/remote/cipher.h"

#include <openssl/evp.h>
#include <openssl/kdf.h>

#include <algorithm>
#include <memory>
#include <optional>

#include "store/base/digest.h"
#include "store/base/error.h"
#include "store/base/little_endian.h"

namespace dedupfs::store {
namespace {

using Salt = std::array<uint8_t, 32>;
constexpr size_t kTagBytes = kSegmentOverheadBytes - sizeof(Salt);

void require_openssl(int status) {
  refuse_if(status != 1, ENOTSUP, "OpenSSL failed to run AES-256-GCM or HKDF");
}

VolumeKey derive_object_key(const VolumeKey& key, const Salt& salt, std::string_view name) {
  const std::unique_ptr<EVP_PKEY_CTX, decltype(&EVP_PKEY_CTX_free)> context(
      EVP_PKEY_CTX_new_id(EVP_PKEY_HKDF, nullptr), EVP_PKEY_CTX_free);
  require_openssl(EVP_PKEY_derive_init(context.get()));
  require_openssl(EVP_PKEY_CTX_set_hkdf_md(context.get(), EVP_sha256()));
  require_openssl(EVP_PKEY_CTX_set1_hkdf_key(context.get(), key.data(), sizeof key));
  require_openssl(EVP_PKEY_CTX_set1_hkdf_salt(context.get(), salt.data(), sizeof salt));
  require_openssl(EVP_PKEY_CTX_add1_hkdf_info(context.get(), as_bytes(name).data(),
                                              static_cast<int>(name.size())));
  VolumeKey derived{};
  size_t length = derived.size();
  require_openssl(EVP_PKEY_derive(context.get(), derived.data(), &length));
  return derived;
}

// Works in place on the segments of one object: a salt, the text and a tag.
class SegmentCipher {
 public:
  enum class Direction { kDecrypt = 0, kEncrypt = 1 };

  SegmentCipher(const VolumeKey& key, std::string_view name, Direction direction)
      : key_(key), name_(name), direction_(direction) {}

  // Returns whether the tag was written, or holds.
  bool run(uint64_t number, MutableByteView segment) {
    Salt salt{};
    std::copy_n(segment.begin(), salt.size(), salt.begin());
    if (salt != salt_) {
      const VolumeKey derived = derive_object_key(key_, salt, name_);
      require_openssl(EVP_CipherInit_ex(context_.get(), EVP_aes_256_gcm(), nullptr, derived.data(),
                                        nullptr, static_cast<int>(direction_)));
      salt_ = salt;
    }
    std::array<uint8_t, 12> nonce{};
    store_le(number, nonce);
    require_openssl(EVP_CipherInit_ex(context_.get(), nullptr, nullptr, nullptr, nonce.data(), -1));

    uint8_t* text = segment.data() + sizeof salt;
    uint8_t* tag = segment.last(kTagBytes).data();
    int length = static_cast<int>(tag - text);
    require_openssl(EVP_CipherUpdate(context_.get(), text, &length, text, length));
    const auto finish = [&] { return EVP_CipherFinal_ex(context_.get(), tag, &length) == 1; };
    const auto move_tag = [&](int how) {
      return EVP_CIPHER_CTX_ctrl(context_.get(), how, kTagBytes, tag) == 1;
    };
    return direction_ == Direction::kEncrypt ? finish() && move_tag(EVP_CTRL_GCM_GET_TAG)
                                             : move_tag(EVP_CTRL_GCM_SET_TAG) && finish();
  }

 private:
  const VolumeKey& key_;
  const std::string_view name_;
  const Direction direction_;
  const std::unique_ptr<EVP_CIPHER_CTX, decltype(&EVP_CIPHER_CTX_free)> context_{
      EVP_CIPHER_CTX_new(), EVP_CIPHER_CTX_free};
  std::optional<Salt> salt_;
};

}  // namespace

// From the last segment back, so that none overwrites text that has yet to move.
void encrypt_object(const VolumeKey& key, std::string_view name, Bytes& bytes) {
  Salt salt{};
  fill_random(salt);
  SegmentCipher cipher(key, name, SegmentCipher::Direction::kEncrypt);
  const size_t plain_bytes = bytes.size();
  bytes.reserve(encrypted_size(plain_bytes));
  bytes.resize(encrypted_size(plain_bytes));
  for (size_t number = plain_bytes / kSegmentBytes + 1; number-- > 0;) {
    const size_t length = std::min(kSegmentBytes, plain_bytes - number * kSegmentBytes);
    const MutableByteView segment = MutableByteView(bytes).subspan(number * kEncryptedSegmentBytes,
                                                                   length + kSegmentOverheadBytes);
    std::memmove(&segment[sizeof salt], &bytes[number * kSegmentBytes], length);
    std::copy(salt.begin(), salt.end(), segment.begin());
    require_openssl(cipher.run(number, segment) ? 1 : 0);
  }
}

std::vector<size_t> decrypt_segments(const VolumeKey& key, std::string_view name, uint64_t first,
                                     Bytes& bytes) {
  SegmentCipher cipher(key, name, SegmentCipher::Direction::kDecrypt);
  std::vector<size_t> failed;
  size_t done = 0;
  for (MutableByteView rest = bytes; !rest.empty();) {
    const MutableByteView segment = rest.first(std::min(rest.size(), kEncryptedSegmentBytes));
    const size_t length = segment.size() - std::min(segment.size(), kSegmentOverheadBytes);
    if (segment.size() >= kSegmentOverheadBytes && cipher.run(first++, segment)) {
      std::memmove(&bytes[done], &segment[sizeof(Salt)], length);
    } else {
      std::memset(&bytes[done], 0, length);
      failed.push_back(done);
    }
    done += length;
    rest = rest.subspan(segment.size());
  }
  bytes.resize(done);
  return failed;
}

bool decrypt_object(const VolumeKey& key, std::string_view name, Bytes& bytes) {
  return bytes.size() % kEncryptedSegmentBytes != 0 &&
         decrypt_segments(key, name, 0, bytes).empty();
}

}  // namespace dedupfs::store
