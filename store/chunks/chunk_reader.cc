#include "store/chunks/chunk_reader.h"

#include <fmt/core.h>

#include <map>

#include "store/chunks/codec.h"

namespace dedupfs::store {
namespace {

// Downloading what lies between two records costs less than another request, up to this.
constexpr uint64_t kLongestFetchedGap = 512 * kKiB;

[[noreturn]] void throw_damage(const Chunk& chunk, const Pack& pack, std::string_view how) {
  throw Damage(fmt::format("{} is damaged: the record at offset {} {}", describe(pack),
                           chunk.place.offset, how));
}

StoredRecord checked_record(const Chunk& chunk, const Pack& pack, Bytes bytes) {
  StoredRecord stored{.bytes = std::move(bytes)};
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

}  // namespace

ChunkReader::Sources ChunkReader::locate(ChunkId id) {
  const Reading tables = catalog_.read();
  const auto locate_one = [&](ChunkId wanted) {
    const Chunk chunk = tables->chunks.get(wanted);
    return Located{chunk, tables->packs.get(chunk.place.pack)};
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

std::optional<Bytes> ChunkReader::read(ChunkId id, Reach reach) {
  return with_sources(id, [&](const Sources& sources) {
    const std::optional<Bytes> base = sources.base ? decode(*sources.base, {}, reach) : Bytes();
    return base ? decode_and_verify(sources.own, *base, reach) : std::nullopt;
  });
}

Bytes ChunkReader::read_against(const Chunk& chunk, ByteView base) {
  const Pack pack = catalog_.read()->packs.get(chunk.place.pack);
  return decode_and_verify({chunk, pack}, base, Reach::kAnywhere).value();
}

std::optional<Bytes> ChunkReader::read_base(ChunkId id) {
  return with_sources(id, [this](const Sources& sources) {
    return has_bad_original(sources.own.pack) ? std::nullopt
                                              : decode(sources.own, {}, Reach::kLocal);
  });
}

bool ChunkReader::is_intact(ChunkId id) {
  try {
    return with_sources(id, [this](const Sources& sources) {
      return is_trusted(sources.own) && (!sources.base || is_trusted(*sources.base));
    });
  } catch (const Error&) {
    return false;
  }
}

// A good copy in the cache will not last, so it does not make up for a bad original.
bool ChunkReader::has_bad_original(const Pack& pack) {
  PackStorage& storage = packs_.storage();
  return storage.traits().is_far &&
         (storage.is_in_doubt(pack.id) || catalog_.read()->packs.is_noted_damaged(pack.id));
}

void ChunkReader::note_bad_original(const Pack& pack) {
  runs_without(EROFS, [&] { catalog_.write(catalog_.owe())->packs.note_damaged(pack.id); });
}

bool ChunkReader::is_trusted(const Located& located) {
  if (has_bad_original(located.pack)) {
    return false;
  }
  read_checked(located.chunk, located.pack, Reach::kLocal);
  return true;
}

void ChunkReader::fetch(const std::vector<ChunkId>& ids) {
  std::map<std::pair<PackId, uint64_t>, Located> in_order;
  const auto want = [&](const Located& located) {
    in_order.try_emplace({located.pack.id, located.chunk.place.offset}, located);
  };
  for (const ChunkId id : ids) {
    runs_without(EIO, [&] {
      const Sources sources = locate(id);
      want(sources.own);
      want(sources.base.value_or(sources.own));
    });
  }
  for (auto next = in_order.begin(); next != in_order.end();) {
    const auto& [chunk, pack] = next->second;
    uint64_t end = chunk.place.offset;
    for (; next != in_order.end() && next->first <= std::pair(pack.id, end + kLongestFetchedGap);
         ++next) {
      end = next->first.second + next->second.chunk.place.length;
    }
    try {
      packs_.storage().fetch(pack, chunk.place.offset, end);
    } catch (const Withheld&) {
      note_bad_original(pack);
      throw;
    }
  }
}

// What came from a cache may have rotted there, so only the original can be damaged.
std::optional<StoredRecord> ChunkReader::read_record(const Chunk& chunk, const Pack& pack,
                                                     Reach reach) {
  try {
    return read_checked(chunk, pack, reach);
  } catch (const Withheld&) {
    note_bad_original(pack);
    throw;
  } catch (const Damage&) {
    if (!pack.name || !packs_.storage().traits().is_far) {
      throw;
    }
  }
  if (reach == Reach::kLocal) {
    return std::nullopt;
  }
  try {
    std::optional<StoredRecord> original = read_checked(chunk, pack, Reach::kOriginal);
    packs_.storage().forget_cached(pack, chunk.place.offset,
                                   chunk.place.offset + chunk.place.length);
    return original;
  } catch (const Damage&) {
    note_bad_original(pack);
    throw;
  }
}

std::optional<StoredRecord> ChunkReader::read_checked(const Chunk& chunk, const Pack& pack,
                                                      Reach reach) {
  if (chunk.place.length > 2 * kMaxChunkBytes) {
    throw_damage(chunk, pack, "has an impossible length");
  }
  try {
    std::optional<Bytes> bytes = packs_.read(pack, chunk.place.offset, chunk.place.length, reach);
    return bytes ? std::optional(checked_record(chunk, pack, *std::move(bytes))) : std::nullopt;
  } catch (const Damage&) {
    if (std::optional<StoredRecord> stored = read_rebuilt(chunk, pack)) {
      return stored;
    }
    throw;
  }
}

// A delta is held against its address when it is read with its base. The note has the pack
// rewritten.
std::optional<StoredRecord> ChunkReader::read_rebuilt(const Chunk& chunk, const Pack& pack) {
  std::optional<Bytes> bytes =
      pack.name ? packs_.storage().rebuild(pack, chunk.place.offset, chunk.place.length)
                : std::nullopt;
  if (!bytes) {
    return std::nullopt;
  }
  StoredRecord stored = checked_record(chunk, pack, *std::move(bytes));
  if (!chunk.is_delta() && sha256(expand(stored.record, {}).value_or(Bytes())) != chunk.address) {
    throw_damage(chunk, pack, "does not match its address");
  }
  note_bad_original(pack);
  return stored;
}

std::optional<Bytes> ChunkReader::decode(const Located& located, ByteView base, Reach reach) {
  const std::optional<StoredRecord> stored = read_record(located.chunk, located.pack, reach);
  std::optional<Bytes> bytes = stored ? expand(stored->record, base) : std::nullopt;
  if (stored && !bytes) {
    throw_damage(located.chunk, located.pack, "does not decode");
  }
  return bytes;
}

std::optional<Bytes> ChunkReader::decode_and_verify(const Located& located, ByteView base,
                                                    Reach reach) {
  std::optional<Bytes> bytes = decode(located, base, reach);
  if (bytes && sha256(*bytes) != located.chunk.address) {
    throw_damage(located.chunk, located.pack, "does not match its address");
  }
  return bytes;
}

}  // namespace dedupfs::store
