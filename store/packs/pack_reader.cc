#include "store/packs/pack_reader.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "store/base/error.h"

namespace dedupfs::store {

// A sealed pack may be on its way from chunks/open/ to the storage, so look there twice.
std::optional<Bytes> PackReader::read(const Pack& pack, uint64_t offset, size_t length,
                                      Reach reach) {
  const auto from_storage = [&](Reach how_far) {
    return pack.name ? storage_.get(pack, offset, length, how_far) : std::nullopt;
  };
  std::optional<Bytes> bytes =
      reach == Reach::kOriginal ? std::nullopt : from_storage(Reach::kLocal);
  if (const Path open = layout_.open_pack(pack.id); !bytes && (!pack.name || exists(open))) {
    runs_without(ENOENT, [&] { bytes = File(disk_, open, O_RDONLY).read(offset, length); });
  }
  if (!bytes) {
    bytes = from_storage(reach);
  }
  if (bytes || (pack.name && reach == Reach::kLocal && storage_.traits().is_far)) {
    return bytes;
  }
  throw Damage(fmt::format("{} is missing", describe(pack)));
}

void PackReader::distrust_checksums(Access access) {
  trusts_checksums_ = false;
  if (access == Access::kReadWrite) {
    const File marker(disk_, layout_.distrust_marker(), O_WRONLY | O_CREAT);
    sync_directory(disk_, layout_.root);
  }
}

std::string describe(const Pack& pack) {
  if (!pack.name) {
    return fmt::format("pack chunks/open/{}", number(pack.id));
  }
  const std::string hex = to_hex(*pack.name);
  return fmt::format("pack chunks/{}/{}", hex.substr(0, 2), hex);
}

}  // namespace dedupfs::store
