#include "tools/common/passphrase.h"

#include <fmt/core.h>
#include <openssl/evp.h>

#include "store/disk/shell.h"
#include "store/disk/text_file.h"

namespace dedupfs::tools {
namespace {

constexpr size_t kMaxPassphraseFileBytes = 4096;

// It may have to ask someone.
constexpr std::chrono::minutes kLongestCommandRun(2);

// What cannot be seen would not be typed again.
std::string without_blank_end(std::string text) {
  text.erase(text.find_last_not_of(" \t\n") + 1);
  return text;
}

std::string read_passphrase(const std::string& file) {
  std::string text = without_blank_end(store::read_text_file(file, kMaxPassphraseFileBytes));
  if (text.empty()) {
    throw Error(ENOKEY, fmt::format("the passphrase in {} is empty", file));
  }
  return text;
}

std::string run_for_passphrase(const std::string& command) {
  constexpr std::string_view kName = "the passphrase command";
  std::string text = without_blank_end(store::plain_text(
      store::output_of(kName, command, ".", kLongestCommandRun, kMaxPassphraseFileBytes), kName));
  refuse_if(text.empty(), ENOKEY, "the passphrase command printed nothing");
  return text;
}

std::string ask_on_terminal(const std::string& option, Passphrase kind) {
  if (::isatty(STDIN_FILENO) != 1) {
    throw Error(ENOKEY, fmt::format("a passphrase is needed, and there is no terminal to ask on: "
                                    "give one with {}",
                                    option));
  }
  const bool is_new = kind == Passphrase::kNew;
  std::array<char, 1024> typed{};
  if (EVP_read_pw_string_min(typed.data(), 1, typed.size() - 1,
                             is_new ? "New passphrase: " : "Passphrase: ", is_new ? 1 : 0) != 0) {
    throw Error(ENOKEY, is_new ? "no passphrase was typed twice alike" : "no passphrase was typed");
  }
  std::string text = without_blank_end(typed.data());
  refuse_if(text.empty(), ENOKEY, "the passphrase is empty");
  return text;
}

}  // namespace

store::AskPassphrase passphrase_from(const PassphraseSource& source, const std::string& option,
                                     Passphrase kind) {
  const auto known =
      std::make_shared<std::string>(source.file ? read_passphrase(*source.file) : "");
  return [known, command = source.command, option, kind] {
    if (known->empty()) {
      *known = command ? run_for_passphrase(*command) : ask_on_terminal(option, kind);
    }
    return *known;
  };
}

}  // namespace dedupfs::tools
