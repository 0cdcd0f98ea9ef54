#pragma once

#include <list>
#include <map>

#include "store/base/digest.h"

namespace dedupfs::store {

// The bytes [begin, end) of the pack with that name.
struct PackRange {
  Digest name{};
  uint64_t begin = 0;
  uint64_t end = 0;

  uint64_t length() const { return end - begin; }
  bool operator==(const PackRange&) const = default;
};

// Ranges of packs that do not overlap, each with a value, in the order of their last use. Not
// thread-safe.
template <typename Value>
class PieceMap {
 public:
  struct Piece {
    PackRange range;
    Value value;
  };

  uint64_t bytes() const { return bytes_; }
  size_t count() const { return by_end_.size(); }

  // The first piece that overlaps the range, or null.
  const Piece* first_in(const PackRange& range) const {
    const auto found = by_end_.upper_bound({range.name, range.begin});
    if (found == by_end_.end()) {
      return nullptr;
    }
    const Piece& piece = *found->second;
    return piece.range.name == range.name && piece.range.begin < range.end ? &piece : nullptr;
  }

  // The piece that holds this byte, or null. It counts as used.
  const Piece* use(const Digest& name, uint64_t offset) {
    const Piece* piece = first_in({name, offset, offset + 1});
    if (piece != nullptr) {
      oldest_first_.splice(oldest_first_.end(), oldest_first_,
                           by_end_.at({name, piece->range.end}));
    }
    return piece;
  }

  // It must overlap no other.
  void insert(const PackRange& range, Value value) {
    bytes_ += range.length();
    by_end_[{range.name, range.end}] =
        oldest_first_.insert(oldest_first_.end(), {range, std::move(value)});
  }

  // Removes the pieces that overlap the range, and returns theirs.
  std::vector<PackRange> erase(PackRange range) {
    std::vector<PackRange> erased;
    while (const Piece* piece = first_in(range)) {
      erased.push_back(piece->range);
      bytes_ -= piece->range.length();
      oldest_first_.erase(by_end_.extract({range.name, piece->range.end}).mapped());
    }
    return erased;
  }

  const PackRange& oldest() const { return oldest_first_.front().range; }

 private:
  std::list<Piece> oldest_first_;
  std::map<std::pair<Digest, uint64_t>, typename std::list<Piece>::iterator> by_end_;
  uint64_t bytes_ = 0;
};

}  // namespace dedupfs::store
