#include <nlohmann/json.hpp>

#include "chunker/chunker.h"
#include "store/base/digest.h"
#include "store/base/error.h"
#include "store/format/format.h"

namespace {

using namespace dedupfs;

void try_format(std::string_view text, ByteView sample) {
  try {
    const store::Format format = store::decode_format(text);
    if (store::decode_format(encode_format(format)) != format) {
      __builtin_trap();
    }
    chunker::Chunker(format.chunker).find_cut(sample);
  } catch (const Error&) {
    return;
  }
}

}  // namespace

// Reads the input as format.json: as it is, and with the checksum that a fuzzer cannot guess.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const ByteView input(data, size);
  try_format(as_text(input), input);
  nlohmann::json document = nlohmann::json::parse(as_text(input), nullptr, false);
  if (document.is_object()) {
    document.erase("checksum");
    const std::string checksum = store::to_hex(store::sha256(as_bytes(document.dump())));
    document["checksum"] = checksum;
    try_format(document.dump(), input);
  }
  return 0;
}
