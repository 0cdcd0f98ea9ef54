#include "store/chunks/chunk_reader.h"

#include <fmt/core.h>

#include "store/chunks/codec.h"

namespace dedupfs::store {
namespace {

[[noreturn]] void throw_damage(const Chunk& chunk, const Pack& pack, std::string_view how) {
  throw Damage(fmt::format("{} is damaged: the record at offset {} {}", describe(pack),
                           chunk.place.offset, how));
}

}  // namespace

ChunkReader::Sources ChunkReader::locate(ChunkId id) {
  const Transaction transaction = catalog_.read();
  const auto locate_one = [&](ChunkId wanted) {
    const Chunk chunk = transaction->chunks.get(wanted);
    return Located{chunk, transaction->packs.get(chunk.place.pack)};
  };
  Sources sources{.own = locate_one(id)};
  if (sources.own.chunk.is_delta()) {
    sources.base = locate_one(sources.own.chunk.base);
  }
  return sources;
}

// Packs are sealed and rewritten while they are read. A failure is damage only if the catalog
// still points to the same records afterwards.
template <typename Work>
auto ChunkReader::with_sources(ChunkId id, Work work) {
  const auto same = [](const Located& a, const Located& b) {
    return a.chunk.place == b.chunk.place && a.pack.name == b.pack.name;
  };
  for (Sources sources = locate(id);;) {
    try {
      return work(sources);
    } catch (const Damage&) {
      const Sources now = locate(id);
      if (same(now.own, sources.own) &&
          (!now.base || !sources.base || same(*now.base, *sources.base))) {
        throw;
      }
      sources = now;
    }
  }
}

Bytes ChunkReader::read(ChunkId id) {
  return with_sources(id, [this](const Sources& sources) {
    const Bytes base = sources.base ? decode(*sources.base, {}) : Bytes();
    Bytes bytes = decode(sources.own, base);
    if (sha256(bytes) != sources.own.chunk.address) {
      throw_damage(sources.own.chunk, sources.own.pack, "does not match its address");
    }
    return bytes;
  });
}

Bytes ChunkReader::read_base(ChunkId id) {
  return with_sources(id, [this](const Sources& sources) { return decode(sources.own, {}); });
}

bool ChunkReader::is_intact(ChunkId id) {
  try {
    return with_sources(id, [this](const Sources& sources) {
      read_record(sources.own.chunk, sources.own.pack);
      if (sources.base) {
        read_record(sources.base->chunk, sources.base->pack);
      }
      return true;
    });
  } catch (const Error&) {
    return false;
  }
}

StoredRecord ChunkReader::read_record(const Chunk& chunk, const Pack& pack) {
  if (chunk.place.length > 2 * kMaxChunkBytes) {
    throw_damage(chunk, pack, "has an impossible length");
  }
  StoredRecord stored{.bytes = packs_.read(pack, chunk.place.offset, chunk.place.length)};
  const std::optional<Record> record = decode_record(stored.bytes);
  if (!record) {
    const bool cut_short = stored.bytes.size() < chunk.place.length;
    throw_damage(chunk, pack, cut_short ? "is cut short" : "fails its checksum");
  }
  if (record->address != chunk.address || record->chunk_length != chunk.length ||
      (record->codec == Codec::kDelta) != chunk.is_delta()) {
    throw_damage(chunk, pack, "is not the one that the catalog expects");
  }
  stored.record = *record;
  return stored;
}

Bytes ChunkReader::decode(const Located& located, ByteView base) {
  const StoredRecord stored = read_record(located.chunk, located.pack);
  std::optional<Bytes> bytes = expand(stored.record, base);
  if (!bytes) {
    throw_damage(located.chunk, located.pack, "does not decode");
  }
  return *std::move(bytes);
}

}  // namespace dedupfs::store
