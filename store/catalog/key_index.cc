#include "store/catalog/key_index.h"

#include <algorithm>

#include "store/base/little_endian.h"

namespace dedupfs::store {
namespace {

constexpr int kPartBits = 12;
constexpr size_t kParts = size_t{1} << kPartBits;
constexpr int64_t kChunksPerLoad = 512;

}  // namespace

const Sql KeyIndex::kSchema = R"(
  CREATE TABLE keys (key INTEGER, chunk INTEGER, PRIMARY KEY (key, chunk)) WITHOUT ROWID;
  CREATE TABLE key_marks (part INTEGER PRIMARY KEY, chunk INTEGER);
  CREATE TABLE stale_keys (position INTEGER PRIMARY KEY, key INTEGER, chunk INTEGER))";

KeyIndex::Key KeyIndex::key_of(const Digest& address) {
  return load_le<uint64_t>(address) % (Key{1} << chunker::kSketchKeyBits);
}

bool KeyIndex::catch_up() {
  load_marks();
  if (is_overfull()) {
    write_a_part_if_full();
  } else if (loaded_below_ != kEndOfChunks) {
    load_some();
  }
  return loaded_below_ == kEndOfChunks && !is_overfull();
}

uint64_t KeyIndex::rows_per_part() const { return 2 * used_bytes_ / sizeof(KeyEntry) / kParts + 8; }

std::optional<ChunkId> KeyIndex::newest(Key key, ChunkId before) const {
  Part& part = part_of(key);
  while (loaded_below_ != kEndOfChunks) {
    load_some();
  }
  const std::vector<KeyEntry>& waiting = sorted(part);
  const auto after = std::lower_bound(waiting.begin(), waiting.end(), KeyEntry(key, before));
  if (after != waiting.begin() && std::prev(after)->first == key) {
    return std::prev(after)->second;
  }
  if (part.mark == ChunkId{}) {
    return std::nullopt;
  }
  return database_.value<ChunkId>(
      "SELECT chunk FROM keys WHERE key = ? AND chunk < ? ORDER BY chunk DESC", key, before);
}

void KeyIndex::insert(Key key, ChunkId chunk) {
  Part& part = part_of(key);
  if (chunk < part.mark) {
    write({key, chunk});
  } else if (chunk < loaded_below_) {
    make_room(part);
    std::vector<KeyEntry>& waiting = sorted(part);
    const auto [first, last] =
        std::equal_range(waiting.begin(), waiting.end(), KeyEntry(key, chunk));
    if (first == last) {
      waiting.emplace(first, key, chunk);
    }
    write_a_part_if_full();
  }
}

void KeyIndex::erase(Key key, ChunkId chunk) {
  Part& part = part_of(key);
  if (chunk < part.mark) {
    database_.run("INSERT INTO stale_keys VALUES (NULL, ?, ?)", key, chunk);
    return;
  }
  std::vector<KeyEntry>& waiting = sorted(part);
  const auto [first, last] = std::equal_range(waiting.begin(), waiting.end(), KeyEntry(key, chunk));
  waiting.erase(first, last);
}

std::vector<KeyIndex::KeyEntry> KeyIndex::list_stale(int64_t& position, size_t limit) const {
  return read_all(
      database_.query("SELECT * FROM stale_keys WHERE position > ? ORDER BY position LIMIT ?",
                      position, limit),
      [&position](Rows& row) {
        KeyEntry entry;
        row.read(position, entry.first, entry.second);
        return entry;
      });
}

void KeyIndex::drop(KeyEntry stale) {
  database_.run("DELETE FROM keys WHERE key = ? AND chunk = ?", stale.first, stale.second);
}

bool KeyIndex::unlist_stale(int64_t position, size_t limit) {
  return 0 < database_.run(R"(
      DELETE FROM stale_keys
      WHERE position <= min(?, (SELECT min(position) FROM stale_keys) + ?))",
                           position, limit);
}

void KeyIndex::forget() {
  parts_.clear();
  used_bytes_ = 0;
}

// Equal sums of hashes stand for equal sets.
bool KeyIndex::is_sound() const {
  const auto hash = [](KeyEntry entry) {
    std::array<uint8_t, sizeof(Key)> key{};
    store_le(entry.first, key);
    return checksum(key, number(entry.second));
  };
  uint64_t balance = 0;
  visit_rows(ChunkId{}, -1, [&](KeyEntry entry) {
    balance += entry.second < part_of(entry.first).mark ? hash(entry) : 0;
  });
  for (Rows rows = database_.query(
           "SELECT * FROM keys EXCEPT SELECT key, chunk FROM stale_keys ORDER BY 1, 2");
       rows.next();) {
    KeyEntry entry;
    rows.read(entry.first, entry.second);
    balance -= hash(entry);
  }
  return balance == 0;
}

void KeyIndex::rebuild() {
  database_.run_script("DELETE FROM keys; DELETE FROM key_marks; DELETE FROM stale_keys");
  forget();
  while (!catch_up()) {
  }
}

KeyIndex::Part& KeyIndex::part_of(Key key) const {
  load_marks();
  return parts_[(key >> (chunker::kSketchKeyBits - kPartBits)) % kParts];
}

void KeyIndex::load_marks() const {
  if (!parts_.empty()) {
    return;
  }
  std::vector<Part> parts(kParts);
  for (Rows rows = database_.query("SELECT * FROM key_marks"); rows.next();) {
    const auto part = rows.take<size_t>();
    rows.read(parts[part % kParts].mark);
  }
  const auto oldest = std::min_element(
      parts.begin(), parts.end(), [](const Part& a, const Part& b) { return a.mark < b.mark; });
  next_part_ = oldest - parts.begin();
  loaded_below_ = oldest->mark;
  parts_ = std::move(parts);
}

void KeyIndex::load_some() const {
  loaded_below_ = visit_rows(loaded_below_, kChunksPerLoad, [this](KeyEntry entry) {
    if (Part& part = part_of(entry.first); entry.second >= part.mark) {
      make_room(part);
      part.waiting.push_back(entry);
      part.is_sorted = false;
    }
  });
}

std::vector<KeyIndex::KeyEntry>& KeyIndex::sorted(Part& part) {
  if (!std::exchange(part.is_sorted, true)) {
    std::sort(part.waiting.begin(), part.waiting.end());
  }
  return part.waiting;
}

// For one more entry. Doubling would leave a third of the memory unused.
void KeyIndex::make_room(Part& part) const {
  std::vector<KeyEntry>& waiting = part.waiting;
  if (waiting.size() == waiting.capacity()) {
    waiting.reserve(waiting.size() + waiting.size() / 4 + 4);
    used_bytes_ += (waiting.capacity() - waiting.size()) * sizeof(KeyEntry);
  }
}

void KeyIndex::write(KeyEntry entry) {
  database_.run("INSERT OR IGNORE INTO keys VALUES (?, ?)", entry.first, entry.second);
}

void KeyIndex::write_a_part_if_full() {
  if (!is_overfull()) {
    return;
  }
  Part& part = parts_[next_part_];
  const ChunkId mark = std::max(part.mark, std::min(loaded_below_, ChunkId{counters_.next_chunk}));
  for (const KeyEntry& entry : sorted(part)) {
    write(entry);
  }
  database_.run("INSERT OR REPLACE INTO key_marks VALUES (?, ?)", next_part_, mark);
  used_bytes_ -= part.waiting.capacity() * sizeof(KeyEntry);
  part = Part{mark};
  next_part_ = (next_part_ + 1) % kParts;
}

ChunkId KeyIndex::visit_rows(ChunkId from, int64_t limit,
                             const std::function<void(KeyEntry)>& visit) const {
  Rows rows = database_.query(R"(
      SELECT id, address, chunk IS NOT NULL, key0, key1, key2, key3
      FROM chunks LEFT JOIN sketches ON chunk = id WHERE id >= ? ORDER BY id LIMIT ?)",
                              from, limit);
  ChunkId id{};
  int64_t count = 0;
  for (; rows.next(); ++count) {
    Digest address{};
    bool has_sketch = false;
    std::array<Key, 5> all{};
    rows.read(id, address, has_sketch, all[1], all[2], all[3], all[4]);
    all[0] = key_of(address);
    const std::span keys = std::span(all).first(has_sketch ? all.size() : 1);
    for (auto key = keys.begin(); key != keys.end(); ++key) {
      if (std::find(keys.begin(), key, *key) == key) {
        visit({*key, id});
      }
    }
  }
  return count == limit ? ChunkId{number(id) + 1} : kEndOfChunks;
}

}  // namespace dedupfs::store
