#pragma once

#include <string>
#include <vector>

// Words that look the same can be stored in several ways, and must open a volume in each.
namespace dedupfs::store {

// A new passphrase as it is used: in Unicode's composed form, NFC. Throws EINVAL if it could not be
// typed again as it looks.
std::string normal_passphrase(const std::string& given);

// What to try on a key that may have been wrapped with any bytes: first the very same.
std::vector<std::string> spellings_of(const std::string& passphrase);

}  // namespace dedupfs::store
