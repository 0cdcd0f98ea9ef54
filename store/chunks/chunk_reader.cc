#include "store/chunks/chunk_reader.h"

#include <fmt/core.h>

#include <algorithm>

#include "store/chunks/codec.h"

namespace dedupfs::store {
namespace {

// Downloading what lies between two records costs less than another request, up to this.
constexpr uint64_t kLongestFetchedGap = 512 * kKiB;

// The same for copying it from the kernel's cache, and another system call.
constexpr uint64_t kLongestReadGap = 16 * kKiB;
constexpr uint64_t kMostReadTogether = 2 * kMiB;

// The kernel is about to cache the same bytes as the file's.
constexpr uint64_t kLeastLetGo = 256 * kKiB;

// The damage of a record whose own checksum holds.
struct Forged : Damage {
  using Damage::Damage;
};

template <typename Kind = Damage>
[[noreturn]] void throw_damage(const Chunk& chunk, const Pack& pack, std::string_view how) {
  throw Kind(fmt::format("{} is damaged: the record at offset {} {}", describe(pack),
                         chunk.place.offset, how));
}

Record checked_record(const Chunk& chunk, const Pack& pack, ByteView bytes) {
  const std::optional<Record> record = decode_record(bytes);
  if (!record) {
    throw_damage(chunk, pack,
                 bytes.size() < chunk.place.length ? "is cut short" : "fails its checksum");
  }
  if (record->address != chunk.address || record->chunk_length != chunk.length ||
      (record->codec == Codec::kDelta) != chunk.is_delta()) {
    throw_damage(chunk, pack, "is not the one that the catalog expects");
  }
  return *record;
}

StoredRecord keep_checked(const Chunk& chunk, const Pack& pack, Bytes bytes) {
  StoredRecord stored{.bytes = std::move(bytes)};
  stored.record = checked_record(chunk, pack, stored.bytes);
  return stored;
}

void expand_or_throw(const Located& located, const Record& record, ByteView base, Bytes& chunk) {
  if (!expand_into(record, base, chunk)) {
    throw_damage<Forged>(located.chunk, located.pack, "does not decode");
  }
}

// The spans of a plan, as far as they are local.
class ReadSpans {
 public:
  ReadSpans(PackReader& packs, std::vector<PackSpan> plan) : spans_(std::move(plan)) {
    for (const PackSpan& span : spans_) {
      std::optional<Bytes> read;
      runs_without(EIO, [&] {
        read = packs.read(span.pack, span.begin, span.end - span.begin, Reach::kLocal);
      });
      if (!span.is_shared && span.end - span.begin >= kLeastLetGo) {
        packs.storage().let_go(span.pack, span.begin, span.end);
      }
      bytes_.push_back(std::move(read).value_or(Bytes()));
    }
  }

  Record record_of(const Located& located) const {
    const Place& place = located.chunk.place;
    for (size_t i = 0; i < spans_.size(); ++i) {
      if (spans_[i].holds(place) && bytes_[i].size() == spans_[i].end - spans_[i].begin) {
        return checked_record(
            located.chunk, located.pack,
            ByteView(bytes_[i]).subspan(place.offset - spans_[i].begin, place.length));
      }
    }
    throw_damage(located.chunk, located.pack, "is not at hand");
  }

 private:
  std::vector<PackSpan> spans_;
  std::vector<Bytes> bytes_;
};

}  // namespace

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

std::optional<Bytes> ChunkReader::read(ChunkId id, Reach reach, Proof proof) {
  return with_sources(id, [&](const Sources& sources) {
    try {
      const std::optional<Bytes> base = sources.base ? decode_base(*sources.base, reach) : Bytes();
      return base ? decode_and_verify(sources.own, *base, reach, proof) : std::nullopt;
    } catch (const Forged&) {
      // A write does not look at a duplicate that is far. The fault may be the base's.
      for (const Located& located : {sources.own, sources.base.value_or(sources.own)}) {
        if (located.pack.name && packs_.storage().traits().is_far) {
          note_bad_original(located.pack);
        }
      }
      throw;
    }
  });
}

bool ChunkReader::is_forged(ChunkId id) {
  try {
    if (!packs_.trusts_checksums()) {
      read(id);
    }
    return false;
  } catch (const Forged&) {
    return true;
  } catch (const Unreadable&) {
    return false;
  }
}

void ChunkReader::read_together(std::span<const ChunkId> ids, const FindDecoded& find_decoded,
                                const std::function<void(ChunkId, Bytes)>& take) {
  std::vector<Sources> chunks = locate_all(catalog_, ids);
  std::vector<std::shared_ptr<const Bytes>> bases;
  for (uint64_t bytes = 0; bases.size() < chunks.size() && bytes < kMostReadTogether;) {
    Sources& sources = chunks[bases.size()];
    bases.push_back(sources.base ? find_decoded(sources.base->chunk.id) : nullptr);
    if (bases.back()) {
      sources.base.reset();
    }
    bytes += sources.own.chunk.length + (sources.base ? sources.base->chunk.place.length : 0);
  }
  chunks.resize(bases.size());
  const ReadSpans spans(packs_, plan_reads(chunks, kLongestReadGap));
  Bytes base;
  for (size_t i = 0; i < chunks.size(); ++i) {
    const Sources& sources = chunks[i];
    runs_without(EIO, [&] {
      if (sources.base) {
        expand_or_throw(*sources.base, spans.record_of(*sources.base), {}, base);
      }
      const ByteView prefix = sources.base ? base : bases[i] ? ByteView(*bases[i]) : ByteView();
      take(sources.own.chunk.id,
           expand_and_verify(sources.own, spans.record_of(sources.own), prefix, Proof::kChecksum));
    });
  }
}

void ChunkReader::distrust_checksums() {
  packs_.distrust_checksums(catalog_.is_writable() ? Access::kReadWrite : Access::kReadOnly);
}

Bytes ChunkReader::read_against(const Chunk& chunk, ByteView base) {
  const Pack pack = catalog_.read()->packs.get(chunk.place.pack);
  return decode_and_verify({chunk, pack}, base, Reach::kAnywhere, Proof::kAddress).value();
}

std::optional<Bytes> ChunkReader::read_base(ChunkId id) {
  return with_sources(id, [this](const Sources& sources) {
    if (has_bad_original(sources.own.pack)) {
      return std::optional<Bytes>();
    }
    return packs_.trusts_checksums()
               ? decode_base(sources.own, Reach::kLocal)
               : decode_and_verify(sources.own, {}, Reach::kLocal, Proof::kAddress);
  });
}

bool ChunkReader::is_intact(ChunkId id) {
  try {
    const bool do_checksums_hold = with_sources(id, [this](const Sources& sources) {
      return is_trusted(sources.own) && (!sources.base || is_trusted(*sources.base));
    });
    if (do_checksums_hold && !packs_.trusts_checksums()) {
      read(id, Reach::kLocal, Proof::kAddress);
    }
    return do_checksums_hold;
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

void ChunkReader::fetch(std::span<const ChunkId> ids) {
  for (const PackSpan& span : plan_reads(locate_all(catalog_, ids), kLongestFetchedGap)) {
    try {
      packs_.storage().fetch(span.pack, span.begin, span.end);
    } catch (const Withheld&) {
      note_bad_original(span.pack);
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
    return bytes ? std::optional(keep_checked(chunk, pack, *std::move(bytes))) : std::nullopt;
  } catch (const Damage&) {
    if (std::optional<StoredRecord> stored = read_rebuilt(chunk, pack)) {
      return stored;
    }
    throw;
  }
}

// A delta is verified when it is read with its base. The note has the pack rewritten.
std::optional<StoredRecord> ChunkReader::read_rebuilt(const Chunk& chunk, const Pack& pack) {
  std::optional<Bytes> bytes =
      pack.name ? packs_.storage().rebuild(pack, chunk.place.offset, chunk.place.length)
                : std::nullopt;
  if (!bytes) {
    return std::nullopt;
  }
  StoredRecord stored = keep_checked(chunk, pack, *std::move(bytes));
  if (!chunk.is_delta() && sha256(expand(stored.record, {}).value_or(Bytes())) != chunk.address) {
    throw_damage(chunk, pack, "does not match its address");
  }
  note_bad_original(pack);
  return stored;
}

std::optional<Bytes> ChunkReader::decode_base(const Located& located, Reach reach) {
  const std::optional<StoredRecord> stored = read_record(located.chunk, located.pack, reach);
  if (!stored) {
    return std::nullopt;
  }
  Bytes bytes;
  expand_or_throw(located, stored->record, {}, bytes);
  return bytes;
}

std::optional<Bytes> ChunkReader::decode_and_verify(const Located& located, ByteView base,
                                                    Reach reach, Proof proof) {
  const std::optional<StoredRecord> stored = read_record(located.chunk, located.pack, reach);
  return stored ? std::optional(expand_and_verify(located, stored->record, base, proof))
                : std::nullopt;
}

Bytes ChunkReader::expand_and_verify(const Located& located, const Record& record, ByteView base,
                                     Proof proof) {
  Bytes bytes;
  expand_or_throw(located, record, base, bytes);
  const bool is_vouched_for = has_chunk_checksum(record) && packs_.trusts_checksums();
  if ((proof == Proof::kAddress || !is_vouched_for) && sha256(bytes) != located.chunk.address) {
    if (is_vouched_for) {
      runs_without(ENOSPC, [this] { distrust_checksums(); });
    }
    throw_damage<Forged>(located.chunk, located.pack, "does not match its address");
  }
  return bytes;
}

}  // namespace dedupfs::store
