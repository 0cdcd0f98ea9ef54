#pragma once

#include <optional>
#include <tuple>

#include "store/catalog/pack_table.h"

// What a volume's objects are called.
namespace dedupfs::store {

// Names a log entry or a catalog copy. A later one sorts higher, and none is used twice.
struct Stamp {
  static std::optional<Stamp> parse(const std::string& text);
  static uint32_t tag_of(const std::string& volume_id);

  std::string text() const;

  // The same owner's next one, and the first of the next owner.
  Stamp next() const;
  Stamp next_epoch() const;

  bool operator==(const Stamp&) const = default;
  auto operator<=>(const Stamp& other) const {
    return std::tie(epoch, serial, volume, random) <=>
           std::tie(other.epoch, other.serial, other.volume, other.random);
  }

  Epoch epoch{};
  uint64_t serial = 0;
  uint32_t volume = 0;  // the start of its id
  uint32_t random = 0;  // tells apart two machines that start from the same state
};

constexpr const char* kLogPrefix = "log/";
constexpr const char* kCopiesPrefix = "catalogs/";
constexpr const char* kPacksPrefix = "packs/";
constexpr const char* kMirrorPrefix = "mirror/";

std::string entry_object(const Stamp& stamp);
std::string copy_object(const Stamp& stamp, uint64_t part);
std::string pack_object(const PackKey& key);
std::string mirror_object(const Digest& of_content);

// Each gives none for a name that we would not have made.
std::optional<Stamp> parse_entry_object(const std::string& name);
std::optional<Stamp> parse_copy_object(const std::string& name);
std::optional<PackKey> parse_pack_object(const std::string& name);
std::optional<Digest> parse_mirror_object(const std::string& name);

}  // namespace dedupfs::store
