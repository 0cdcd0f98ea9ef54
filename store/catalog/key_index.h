#pragma once

#include <functional>
#include <vector>

#include "chunker/sketch.h"
#include "store/catalog/table.h"

namespace dedupfs::store {

// Leads from a key to the chunks that have it. A chunk's keys are the start of its address and the
// keys of its sketch, so the index holds nothing that the chunks' own rows do not.
//
// Keys are random: written as they come, each would dirty a page of its own. So the newest wait in
// memory, in parts by their leading bits, and when memory is full the part that has waited longest
// is written in one sorted sweep. Each part has a mark, and an entry is in the table exactly if its
// chunk's id is below that. The others are loaded from the chunks' rows, at the first use.
//
// Removing is put off likewise: a removed chunk's entries are listed as stale, and stay in the
// table until reclaiming drops them in sorted order. So a key may lead to a chunk that is gone.
class KeyIndex : public Table {
 public:
  static const Sql kSchema;

  using Key = uint64_t;  // of chunker::kSketchKeyBits bits
  using KeyEntry = std::pair<Key, ChunkId>;

  static Key key_of(const Digest& address);

  KeyIndex(Database& database, Counters& counters, uint64_t capacity_bytes)
      : Table(database, counters), capacity_bytes_(capacity_bytes) {}

  // Takes one short step of loading, or else of writing if it is overfull, as it is when the memory
  // was larger before. Returns whether both are done. Without it, `newest` loads all at once.
  bool catch_up();
  bool is_overfull() const { return used_bytes_ > capacity_bytes_; }

  // About the most rows that writing one part changes.
  uint64_t rows_per_part() const;

  // The highest id below `before` that has the key.
  std::optional<ChunkId> newest(Key key, ChunkId before = kEndOfChunks) const;

  // Call these when the row that has the key is written or removed.
  void insert(Key key, ChunkId chunk);
  void erase(Key key, ChunkId chunk);

  // The list of stale entries, `limit` at a time from a position that starts at 0. Positions are
  // used again, so nothing may be erased between listing and unlisting.
  std::vector<KeyEntry> list_stale(int64_t& position, size_t limit) const;
  void drop(KeyEntry stale);

  // Shortens the list toward that position, once all before it is dropped. Returns whether it did.
  bool unlist_stale(int64_t position, size_t limit);

  // Drops what is in memory, as is needed when the rows have changed in any other way.
  void forget();

  // Whether the table agrees with the rows. It reads each once, in order.
  bool is_sound() const;
  void rebuild();

 private:
  static constexpr ChunkId kEndOfChunks{std::numeric_limits<int64_t>::max()};

  struct Part {
    ChunkId mark{};
    std::vector<KeyEntry> waiting;
    bool is_sorted = true;  // loading only appends
  };

  Part& part_of(Key key) const;
  static std::vector<KeyEntry>& sorted(Part& part);
  void load_marks() const;
  void load_some() const;
  void make_room(Part& part) const;
  void write(KeyEntry entry);
  void write_a_part_if_full();

  // Visits the distinct keys of up to `limit` chunks, and returns the id to go on from.
  ChunkId visit_rows(ChunkId from, int64_t limit, const std::function<void(KeyEntry)>& visit) const;

  const uint64_t capacity_bytes_;
  mutable std::vector<Part> parts_;  // empty until the first use
  mutable size_t next_part_ = 0;
  mutable ChunkId loaded_below_{};
  mutable uint64_t used_bytes_ = 0;
};

}  // namespace dedupfs::store
