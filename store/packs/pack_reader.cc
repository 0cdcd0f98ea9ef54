#include "store/packs/pack_reader.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "store/error.h"

namespace dedupfs::store {

Bytes PackReader::read(const Pack& pack, uint64_t offset, size_t length) {
  // A sealed pack may be on its way from chunks/open/ to the storage, so look there twice.
  for (const bool in_storage : {true, false, true}) {
    try {
      if (!in_storage) {
        return File(disk_, layout_.open_pack(pack.id), O_RDONLY).read(offset, length);
      }
      if (pack.name) {
        return storage_.get(*pack.name, offset, length);
      }
    } catch (const Error& error) {
      if (error.code() != ENOENT) {
        throw;
      }
    }
  }
  throw Damage(fmt::format("{} is missing", describe(pack)));
}

std::string describe(const Pack& pack) {
  if (!pack.name) {
    return fmt::format("pack chunks/open/{}", number(pack.id));
  }
  const std::string hex = to_hex(*pack.name);
  return fmt::format("pack chunks/{}/{}", hex.substr(0, 2), hex);
}

}  // namespace dedupfs::store
