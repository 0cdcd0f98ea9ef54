#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <utility>

namespace dedupfs::store {

// What a change will still write: bytes beside the catalog, and rows in it.
struct Debt {
  uint64_t data_bytes = 0;
  uint64_t rows = 0;

  Debt operator+(const Debt& more) const {
    return {data_bytes + more.data_bytes, rows + more.rows};
  }
};

// The sum of the Rooms that exist.
struct Ledger {
  std::atomic<uint64_t> data_bytes = 0;
  std::atomic<uint64_t> rows = 0;

  // Those that lean on the floor, where each may be in another's way for a moment.
  std::atomic<uint64_t> steps_begun = 0;
  std::atomic<uint64_t> steps_ended = 0;
};

// Disk room that is held for a change, from before it is acknowledged until it is made. A write
// Transaction and an append demand one, and take from it what they write. One thread at a time may
// use it.
class Room {
 public:
  Room(Room&& other) noexcept
      : ledger_(other.ledger_),
        debt_(std::exchange(other.debt_, {})),
        is_step_(std::exchange(other.is_step_, false)) {}
  ~Room() {
    set({});
    if (is_step_) {
      ++ledger_.steps_ended;
    }
  }

  void count_as_step() {
    is_step_ = true;
    ++ledger_.steps_begun;
  }

  // These two check nothing: they are for passing on a debt that has been admitted.
  Room another(const Debt& debt) const { return {ledger_, debt}; }
  void set(const Debt& debt) {
    ledger_.data_bytes += debt.data_bytes - debt_.data_bytes;
    ledger_.rows += debt.rows - debt_.rows;
    debt_ = debt;
  }

  const Debt& debt() const { return debt_; }

  void spend(const Debt& spent) {
    set({debt_.data_bytes - std::min(debt_.data_bytes, spent.data_bytes),
         debt_.rows - std::min(debt_.rows, spent.rows)});
  }

 private:
  friend class Catalog;

  Room(Ledger& ledger, const Debt& debt) : ledger_(ledger) { set(debt); }

  Ledger& ledger_;
  Debt debt_;
  bool is_step_ = false;
};

}  // namespace dedupfs::store
