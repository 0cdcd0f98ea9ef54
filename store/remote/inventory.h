#pragma once

#include <map>

#include "store/remote/state.h"
#include "store/remote/vault.h"

// What a mirror has beside a bucket's objects. docs/format.md has their layout.
namespace dedupfs::store {

// A pack of the catalog that was not sent, since the mirror has its records in other packs.
struct StandIn {
  struct Source {
    bool operator==(const Source&) const = default;

    PackKey key;
    uint64_t size_bytes = 0;
    uint64_t record_bytes = 0;
    uint64_t taken_bytes = 0;  // by this stand-in
  };

  bool operator==(const StandIn&) const = default;

  PackKey pack;
  Digest moves{};  // names the object that says where each record is
  uint64_t moves_bytes = 0;
  bool is_partial = false;  // some records were lost before they could be sent
  std::vector<Source> sources;
};

// Records that lie end to end in a pack, and in one of its stand-in's sources.
struct Move {
  uint32_t offset = 0;
  uint32_t length = 0;
  uint32_t source = 0;
  uint32_t source_offset = 0;
};

// What the newest state of a mirror needs, and what earlier ones do.
struct Inventory {
  // The serial of the last entry that needs an object, if that is the newest.
  static constexpr uint64_t kInUse = UINT64_MAX;

  // Two names that share one only keep an object for longer.
  static uint64_t key_of(std::string_view object) { return checksum(as_bytes(object)); }

  void add(std::string_view object) { objects[key_of(object)] = kInUse; }
  std::optional<uint64_t> needed_until(std::string_view object) const;
  std::vector<uint64_t> in_use() const;

  std::map<uint64_t, uint64_t> objects;  // from keys to those serials
  std::vector<StandIn> stand_ins;
};

Bytes encode_moves(const PackKey& pack, const std::vector<Move>& moves);
Bytes encode_inventory(const Inventory& inventory);

// Each throws Damage unless its object is whole.
Bytes get_mirror_object(Vault& vault, const Digest& name);
std::vector<Move> get_moves(Vault& vault, const StandIn& stand_in);
Inventory get_inventory(Vault& vault, const Digest& name);

}  // namespace dedupfs::store
