#include "store/repair/record_survey.h"

#include <fmt/core.h>

#include "store/check/catalog_check.h"
#include "store/check/pack_names.h"
#include "store/volume/parity_of.h"

namespace dedupfs::store {
namespace {

FoundRecord read_found(Rows& row) {
  FoundRecord found;
  Chunk& chunk = found.chunk;
  row.read(chunk.id, chunk.address, chunk.length, chunk.place.pack, chunk.place.offset,
           chunk.place.length, found.base);
  return found;
}

// A mount makes one of zeros for an open pack whose file has gone.
bool is_stand_in(ByteView pack, ByteView contents) {
  return decode_contents(contents).empty() &&
         std::ranges::all_of(pack.first(pack.size() - contents.size()), std::logical_not());
}

struct PackBytes {
  Bytes bytes;
  bool is_readable = true;
};

// A sector that cannot be read is tried again by itself, and then costs only the records on it. But
// a new pack that a bucket withholds would be entered as garbage, and deleted with all that it
// might have mended.
PackBytes read_in_pieces(Volume& volume, const PackKey& key, uint64_t size_bytes, bool is_new) {
  const Pack pack{.id = PackId{first_id_of(key.epoch)}, .name = key.name, .size_bytes = size_bytes};
  constexpr uint64_t kPieceBytes = 64 * kKiB;
  volume.storage().check(pack, true);  // So that what follows reads the original, in one request.
  PackBytes result{Bytes(size_bytes)};
  const auto reads = [&](uint64_t offset, uint64_t length) {
    return runs_without(EIO, [&] {
      const auto piece = volume.storage().get(pack, offset, length, Reach::kAnywhere);
      if (!piece && is_new) {
        throw Error(EREMOTEIO, fmt::format("{} is listed, but not handed out: repair again later, "
                                           "or delete that object if it is lost for good",
                                           describe(pack)));
      }
      if (piece) {
        std::ranges::copy(*piece, &result.bytes[offset]);
      }
    });
  };
  for (uint64_t offset = 0; offset < size_bytes; offset += kPieceBytes) {
    const uint64_t end = std::min(size_bytes, offset + kPieceBytes);
    if (!reads(offset, end - offset) && !volume.storage().traits().is_far) {
      for (uint64_t sector = offset; sector < end; sector += kSectorBytes) {
        result.is_readable &= reads(sector, std::min<uint64_t>(kSectorBytes, end - sector));
      }
    }
  }
  if (ParityDirectory* directory = parity_of(volume);
      directory != nullptr && !is_whole_pack(key.name, result.bytes)) {
    if (std::optional<Bytes> rebuilt = directory->rebuild_all(key.name)) {
      const bool is_whole = is_whole_pack(key.name, *rebuilt);
      return {*std::move(rebuilt), result.is_readable || is_whole};
    }
  }
  return result;
}

}  // namespace

RecordSurvey::RecordSurvey(Volume& volume, const SealedPacks& sealed, Findings& findings)
    : catalog_(volume.catalog()),
      findings_(findings),
      scratch_(R"(
    CREATE TABLE records (
      id INTEGER, address BLOB, length INTEGER,
      pack INTEGER, record_offset INTEGER, record_length INTEGER, base BLOB
    );
    CREATE TABLE strays (address BLOB))"),
      standing_(catalog_, scratch_, volume.storage().epoch()),
      first_newer_{volume.catalog().read()->counters.next_chunk} {
  Progress unwatched;
  PackNames known(volume.catalog(), unwatched);
  uint64_t total_bytes = 0;
  uint64_t done_bytes = 0;
  volume.storage().list([&](const PackKey&, uint64_t size_bytes) { total_bytes += size_bytes; });
  volume.storage().list([&](const PackKey& key, uint64_t size_bytes) {
    const std::optional<PackId> id = known.id_of(key.name);
    try {
      read_pack(volume, key, size_bytes, id);
    } catch (const Withheld& withheld) {
      pass_over_withheld(withheld);
      findings.problem(
          fmt::format("{}; once it is back, another repair may find more", withheld.what()));
    }
    findings.progress(done_bytes += size_bytes, total_bytes);
  });
  scratch_.run_script(R"(CREATE INDEX records_by_id ON records (id);
                         CREATE INDEX records_by_address ON records (address))");
  highest_id_ = scratch_.value<ChunkId>("SELECT max(id) FROM records").value_or(kNoChunk);
  standing_.judge(sealed);
  list_strays_of_lost_commits();
  doubt_reused_ids();
}

void RecordSurvey::list_strays_of_lost_commits() {
  for (Rows rows = scratch_.query("SELECT * FROM records WHERE id <> 0 AND id < ?", first_newer_);
       standing_.has_unused() && rows.next();) {
    if (const Chunk found = read_found(rows).chunk; standing_.is_of_lost_commit(found.place.pack)) {
      scratch_.run("INSERT INTO strays VALUES (?)", found.address);
    }
  }
}

// Without its chunks' rows, a pack would be counted as garbage.
void RecordSurvey::pass_over_withheld(const Withheld& cause) {
  Progress unwatched;
  if (!standing_.has_all_pack_rows() ||
      (!std::exchange(has_passed_over_, true) && lacks_chunk_rows(catalog_, unwatched))) {
    throw Withheld(
        fmt::format("{}; the repair needs it: restore that object and repair again, or "
                    "delete it if it is lost for good",
                    cause.what()));
  }
}

// A volume that has lost its WAL gives ids out again, and may still have a pack of a lost commit.
// Such an id counts only for the one address that has it in a pack in use.
void RecordSurvey::doubt_reused_ids() {
  const std::vector<ChunkId> reused = read_all(
      scratch_.query(
          "SELECT id FROM records WHERE id <> 0 GROUP BY id HAVING min(address) <> max(address)"),
      [](Rows& row) { return row.take<ChunkId>(); });
  for (const ChunkId id : reused) {
    const auto records =
        read_all(scratch_.query("SELECT * FROM records WHERE id = ?", id), read_found);
    std::set<Digest> in_use;
    for (const auto& [chunk, base] : records) {
      if (standing_.is_in_use(chunk.place.pack)) {
        in_use.insert(chunk.address);
      }
    }
    for (const auto& [chunk, base] : records) {
      if (in_use != std::set{chunk.address}) {
        scratch_.run("UPDATE records SET id = 0 WHERE id = ? AND address = ?", id, chunk.address);
        if (standing_.is_new(chunk.place.pack) || !catalog_.read()->chunks.find(id)) {
          scratch_.run("INSERT INTO strays VALUES (?)", chunk.address);
        }
      }
    }
  }
}

void RecordSurvey::read_pack(Volume& volume, const PackKey& key, uint64_t size_bytes,
                             std::optional<PackId> id) {
  const bool is_new = !id;
  const PackBytes read = read_in_pieces(volume, key, std::min(size_bytes, kMaxPackBytes), is_new);
  const Bytes& bytes = read.bytes;
  const std::optional<ByteView> contents = find_contents(bytes);
  const bool is_whole = contents && sha256(*contents) == key.name;
  if (is_new) {
    const Transaction transaction = volume.catalog().write(volume.catalog().owe());
    PackTable& packs = transaction->packs;
    id = key.epoch == volume.storage().epoch() ? packs.new_id() : packs.unused_id_of(key.epoch);
    standing_.note_new(*id);
    packs.insert({.id = *id,
                  .name = key.name,
                  .size_bytes = bytes.size(),
                  .record_bytes = bytes.size() - (is_whole ? contents->size() : 0)});
  }
  if (!read.is_readable) {
    unreadable_.insert(*id);
    findings_.problem(fmt::format("{} cannot all be read", describe(Pack{.name = key.name})));
  } else if (is_whole_pack(key.name, bytes) || (is_whole && is_stand_in(bytes, *contents))) {
    standing_.note_whole(*id);
  }
  std::set<size_t> listed;
  if (is_whole) {
    for (const ContentsEntry& entry : decode_contents(*contents)) {
      listed.insert(entry.offset);
    }
  }
  scan_records(bytes, [&](size_t offset, Record record) {
    if (record.id == kNoChunk && listed.contains(offset)) {
      record = decode_record(ByteView(bytes).subspan(offset)).value();
    }
    if (is_new && record.id == kNoChunk) {
      scratch_.run("INSERT INTO strays VALUES (?)", record.address);
    }
    const Place place{*id, static_cast<uint32_t>(offset),
                      static_cast<uint32_t>(record.stored_length())};
    add({{record.id, record.address, record.chunk_length, place},
         record.codec == Codec::kDelta ? std::optional(record.base) : std::nullopt});
  });
}

void RecordSurvey::add(const FoundRecord& record) {
  const Chunk& chunk = record.chunk;
  scratch_.run("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, nullif(?, x''))", chunk.id,
               chunk.address, chunk.length, chunk.place.pack, chunk.place.offset,
               chunk.place.length, record.base ? *record.base : ByteView());
}

bool RecordSurvey::has(const Chunk& chunk) {
  const std::vector<FoundRecord> records = with_address(chunk.address);
  return std::any_of(records.begin(), records.end(), [&](const FoundRecord& record) {
    return record.chunk.place == chunk.place && record.base.has_value() == chunk.is_delta();
  });
}

std::vector<FoundRecord> RecordSurvey::with_address(const Digest& address) {
  Rows rows = scratch_.query(
      "SELECT * FROM records WHERE address = ? ORDER BY base IS NOT NULL, id = 0, pack DESC",
      address);
  std::vector<FoundRecord> records;
  while (rows.next()) {
    records.push_back(read_found(rows));
  }
  return records;
}

void RecordSurvey::for_each_stray(const std::function<void(const Digest&)>& visit) {
  for (int64_t row = 1;
       const auto address = scratch_.value<Digest>("SELECT * FROM strays WHERE rowid = ?", row);
       ++row) {
    visit(*address);
  }
}

// A lost commit's record may have this id too, and be the only one that is left.
std::optional<Digest> RecordSurvey::address_of(ChunkId id) {
  for (const auto& [chunk, base] :
       read_all(scratch_.query("SELECT * FROM records WHERE id = ?", id), read_found)) {
    if (standing_.has_trusted_ids(chunk.place.pack)) {
      return chunk.address;
    }
  }
  return std::nullopt;
}

std::set<PackId> RecordSurvey::packs_with_stale_ids() {
  std::set<PackId> packs;
  for (Rows rows = scratch_.query("SELECT * FROM records");
       standing_.has_unused() && rows.next();) {
    const Chunk found = read_found(rows).chunk;
    if (standing_.is_of_lost_commit(found.place.pack) && found.id < first_newer_) {
      const std::optional<Chunk> known = catalog_.read()->chunks.find(found.id);
      if (!known || known->address != found.address) {
        packs.insert(found.place.pack);
      }
    }
  }
  return packs;
}

std::optional<FoundRecord> RecordSurvey::first_from(ChunkId id) {
  Rows rows = scratch_.query("SELECT * FROM records WHERE id >= ? ORDER BY id", id);
  return rows.next() ? std::optional(read_found(rows)) : std::nullopt;
}

}  // namespace dedupfs::store
