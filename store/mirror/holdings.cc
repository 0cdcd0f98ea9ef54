#include "store/mirror/holdings.h"

#include "store/packs/open_pack.h"

namespace dedupfs::store {
namespace {

enum class Soundness { kAssumed, kMayBeArchived, kDamaged };

bool is_ours(const std::string& name) {
  return parse_pack_object(name) || parse_copy_object(name) || parse_mirror_object(name);
}

}  // namespace

Holdings::Holdings(Vault& vault, Progress& progress)
    : vault_(vault), scratch_(R"(
    CREATE TABLE objects (name BLOB PRIMARY KEY, stored_bytes INTEGER, soundness INTEGER)
    WITHOUT ROWID)") {
  for (const char* prefix : {kPacksPrefix, kCopiesPrefix, kMirrorPrefix}) {
    vault_.bucket().list(prefix, "", [&](const Listed& object) {
      if (is_ours(object.name)) {
        scratch_.run("INSERT OR REPLACE INTO objects VALUES (?, ?, ?)", object.name,
                     object.size_bytes,
                     object.may_be_archived ? Soundness::kMayBeArchived : Soundness::kAssumed);
      }
      progress.advance(0);
    });
  }
}

bool Holdings::has(const std::string& name, uint64_t size_bytes) {
  const auto soundness =
      scratch_.value<Soundness>("SELECT soundness FROM objects WHERE name = ? AND stored_bytes = ?",
                                name, vault_.stored_size(size_bytes));
  if (soundness != Soundness::kMayBeArchived) {
    return soundness == Soundness::kAssumed;
  }
  try {
    if (vault_.bucket().get(name, 0, 1)) {
      note_put(name, size_bytes);
      return true;
    }
  } catch (const Withheld&) {
    // A restore could not have it either.
  }
  note_damaged(name);
  return false;
}

void Holdings::note_put(const std::string& name, uint64_t size_bytes) {
  scratch_.run("INSERT OR REPLACE INTO objects VALUES (?, ?, ?)", name,
               vault_.stored_size(size_bytes), Soundness::kAssumed);
}

void Holdings::note_damaged(const std::string& name) {
  scratch_.run("UPDATE objects SET soundness = ? WHERE name = ?", Soundness::kDamaged, name);
  tell_(name);
}

void Holdings::note_removed(const std::string& name) {
  scratch_.run("DELETE FROM objects WHERE name = ?", name);
}

void Holdings::for_each(const std::string& prefix,
                        const std::function<void(const Object&)>& visit) {
  const auto next_after = [&](const std::string& name) -> std::optional<Object> {
    Rows rows = scratch_.query("SELECT * FROM objects WHERE name > ? ORDER BY name", name);
    if (!rows.next()) {
      return std::nullopt;
    }
    return Object{rows.take<std::string>(), vault_.plain_size(rows.take<uint64_t>()),
                  rows.take<Soundness>() == Soundness::kDamaged};
  };
  for (auto object = next_after(prefix); object && object->name.starts_with(prefix);
       object = next_after(object->name)) {
    visit(*object);
  }
}

std::optional<Bytes> fetch_pack(Vault& vault, const PackKey& key, uint64_t size_bytes) {
  std::optional<Vault::Part> part =
      vault.get_part(pack_object(key), 0, std::clamp<uint64_t>(size_bytes, 1, kMaxPackBytes));
  return part ? std::optional(std::move(part->bytes)) : std::nullopt;
}

Bytes fetch_range(Vault& vault, const PackKey& key, uint64_t size_bytes, uint64_t begin,
                  uint64_t end) {
  const uint64_t from = begin / kSegmentBytes * kSegmentBytes;
  const uint64_t to =
      std::min(size_bytes, (end + kSegmentBytes - 1) / kSegmentBytes * kSegmentBytes);
  std::optional<Vault::Part> part = begin < end && end <= to && to <= kMaxPackBytes
                                        ? vault.get_part(pack_object(key), from, to - from)
                                        : std::nullopt;
  if (!part || part->bytes.size() < end - from) {
    throw_bad_object(pack_object(key), "is missing or cut short");
  }
  const ByteView wanted = ByteView(part->bytes).subspan(begin - from, end - begin);
  return {wanted.begin(), wanted.end()};
}

std::optional<std::vector<ContentsEntry>> fetch_contents(Vault& vault, const PackKey& key,
                                                         uint64_t size_bytes) {
  try {
    return read_contents(key.name, size_bytes, [&](uint64_t begin) {
      return fetch_range(vault, key, size_bytes, begin, size_bytes);
    });
  } catch (const Unreadable&) {
    return std::nullopt;
  }
}

}  // namespace dedupfs::store
