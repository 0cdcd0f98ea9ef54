#include "store/remote/inventory.h"

#include "store/base/fields.h"

namespace dedupfs::store {

std::optional<uint64_t> Inventory::needed_until(std::string_view object) const {
  const auto found = objects.find(key_of(object));
  return found != objects.end() ? std::optional(found->second) : std::nullopt;
}

std::vector<uint64_t> Inventory::in_use() const {
  std::vector<uint64_t> keys;
  for (const auto& [key, serial] : objects) {
    if (serial == kInUse) {
      keys.push_back(key);
    }
  }
  return keys;
}

Bytes get_mirror_object(Vault& vault, const Digest& name) {
  Bytes bytes = vault.get(mirror_object(name), kGiB);
  if (sha256(bytes) != name) {
    throw_bad_object(mirror_object(name), "has been altered");
  }
  return bytes;
}

Bytes encode_moves(const PackKey& pack, const std::vector<Move>& moves) {
  Bytes bytes;
  append_fields(bytes, pack.name);
  for (const Move& move : moves) {
    append_fields(bytes, move.offset, move.length, move.source, move.source_offset);
  }
  return bytes;
}

std::vector<Move> get_moves(Vault& vault, const StandIn& stand_in) {
  const Bytes bytes = get_mirror_object(vault, stand_in.moves);
  FieldReader fields(bytes);
  bool fits = fields.take<Digest>() == stand_in.pack.name;
  std::vector<Move> moves;
  while (!fields.is_over()) {
    Move& move = moves.emplace_back();
    fields.read(move.offset, move.length, move.source, move.source_offset);
    fits = fits && move.source < stand_in.sources.size();
  }
  if (!fits) {
    throw_bad_object(mirror_object(stand_in.moves), "does not fit its pack");
  }
  return moves;
}

Bytes encode_inventory(const Inventory& inventory) {
  Bytes bytes;
  std::map<uint64_t, std::vector<uint64_t>> by_serial;
  for (const auto& [key, serial] : inventory.objects) {
    by_serial[serial].push_back(key);
  }
  append_fields(bytes, uint64_t{by_serial.size()});
  for (const auto& [serial, keys] : by_serial) {
    append_fields(bytes, serial, uint64_t{keys.size()});
    for (const uint64_t key : keys) {
      append_fields(bytes, key);
    }
  }
  for (const StandIn& one : inventory.stand_ins) {
    append_fields(bytes, one.pack.epoch, one.pack.name, one.moves, one.moves_bytes,
                  static_cast<uint8_t>(one.is_partial), uint64_t{one.sources.size()});
    for (const StandIn::Source& source : one.sources) {
      append_fields(bytes, source.key.epoch, source.key.name, source.size_bytes,
                    source.record_bytes, source.taken_bytes);
    }
  }
  return bytes;
}

Inventory get_inventory(Vault& vault, const Digest& name) {
  const Bytes bytes = get_mirror_object(vault, name);
  FieldReader fields(bytes);
  Inventory inventory;
  for (auto serials = fields.take<uint64_t>(); serials > 0; --serials) {
    const auto serial = fields.take<uint64_t>();
    for (auto keys = fields.take<uint64_t>(); keys > 0; --keys) {
      inventory.objects[fields.take<uint64_t>()] = serial;
    }
  }
  while (!fields.is_over()) {
    StandIn& one = inventory.stand_ins.emplace_back();
    fields.read(one.pack.epoch, one.pack.name, one.moves, one.moves_bytes);
    one.is_partial = fields.take<uint8_t>() != 0;
    for (auto sources = fields.take<uint64_t>(); sources > 0; --sources) {
      StandIn::Source& source = one.sources.emplace_back();
      fields.read(source.key.epoch, source.key.name, source.size_bytes, source.record_bytes,
                  source.taken_bytes);
    }
  }
  return inventory;
}

}  // namespace dedupfs::store
