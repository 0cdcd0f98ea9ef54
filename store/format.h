#pragma once

#include <string>

#include "chunker/params.h"
#include "store/layout.h"

namespace dedupfs::store {

constexpr int kFormatVersion = 1;
constexpr int kMaxZstdLevel = 19;

// What mkfs decides, once: the content of format.json.
struct Format {
  std::string volume_id;
  chunker::Params chunker;
  int zstd_level = 3;  // 0 for no compression
  bool deltas = true;
  bool is_remote = false;  // whether the packs go to a bucket

  bool operator==(const Format&) const = default;
};

// The default settings, with a fresh volume id.
Format new_format();

std::string encode_format(const Format& format);

// Throws Damage if the text fails its checksum, and ENOTSUP, naming it, for a version or a
// feature that this release does not know.
Format decode_format(std::string_view text);

Format read_format(Disk& disk, const Layout& layout);

}  // namespace dedupfs::store
