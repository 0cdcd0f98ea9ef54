#include "store/remote/passphrase.h"

#include <fmt/core.h>
#include <unictype.h>
#include <uninorm.h>
#include <unistr.h>

#include <algorithm>
#include <memory>

#include "store/base/bytes.h"
#include "store/base/error.h"

namespace dedupfs::store {
namespace {

bool is_utf8(ByteView text) { return u8_check(text.data(), text.size()) == nullptr; }

std::string in_form(uninorm_t form, ByteView text) {
  size_t length = 0;
  const std::unique_ptr<uint8_t, decltype(&std::free)> normal(
      u8_normalize(form, text.data(), text.size(), nullptr, &length), std::free);
  return normal ? std::string(as_text({normal.get(), length})) : throw std::bad_alloc();
}

// Emoji, and the scripts from Hebrew on, are typed with joiners and variation selectors.
bool is_invisible(ucs4_t letter, ucs4_t before) {
  constexpr ucs4_t kHebrew = 0x590;
  if (uc_is_property_join_control(letter) || uc_is_property_variation_selector(letter)) {
    return before < kHebrew;
  }
  return letter != ' ' &&
         (uc_is_property_default_ignorable_code_point(letter) ||
          uc_is_general_category_withtable(
              letter, UC_CATEGORY_MASK_Cc | UC_CATEGORY_MASK_Cf | UC_CATEGORY_MASK_Z));
}

}  // namespace

std::string normal_passphrase(const std::string& given) {
  const ByteView bytes = as_bytes(given);
  refuse_if(!is_utf8(bytes) || given.find('\0') != std::string::npos, EINVAL,
            "the new passphrase is not UTF-8 text, so it could not be typed again");
  refuse_if(given.find('\n') != std::string::npos, EINVAL,
            "the new passphrase has more than one line");
  refuse_if(given.starts_with(' '), EINVAL, "the new passphrase starts with a space");
  ucs4_t letter = 0;
  for (size_t at = 0; at < bytes.size();) {
    const ucs4_t before = letter;
    at += u8_mbtouc(&letter, &bytes[at], bytes.size() - at);
    if (is_invisible(letter, before)) {
      throw Error(
          EINVAL,
          fmt::format("the new passphrase has the invisible character U+{:04X} in it", letter));
    }
  }
  return in_form(UNINORM_NFC, bytes);
}

std::vector<std::string> spellings_of(const std::string& passphrase) {
  std::vector<std::string> spellings = {passphrase};
  if (is_utf8(as_bytes(passphrase))) {
    for (const uninorm_t form : {UNINORM_NFC, UNINORM_NFD}) {
      const std::string spelling = in_form(form, as_bytes(passphrase));
      if (std::find(spellings.begin(), spellings.end(), spelling) == spellings.end()) {
        spellings.push_back(spelling);
      }
    }
  }
  return spellings;
}

}  // namespace dedupfs::store
