#pragma once

#include <optional>
#include <vector>

#include "store/ids.h"

namespace dedupfs::store {

// Copies of the rows that a table read or wrote last, which spare it a query. An id has one slot.
template <typename Row>
class RowCache {
 public:
  using Id = decltype(Row::id);

  // It keeps nothing until this is called, after which only the table may change its rows.
  void enable() { slots_.resize(kSlots); }

  const Row* find(Id id) {
    const std::optional<Row>* slot = slot_of(id);
    return slot != nullptr && *slot && (*slot)->id == id ? &**slot : nullptr;
  }

  void put(const Row& row) {
    if (std::optional<Row>* slot = slot_of(row.id)) {
      *slot = row;
    }
  }

  void erase(Id id) {
    if (std::optional<Row>* slot = slot_of(id)) {
      slot->reset();
    }
  }

  void clear() noexcept {
    for (std::optional<Row>& slot : slots_) {
      slot.reset();
    }
  }

 private:
  static constexpr size_t kSlots = 1024;

  std::optional<Row>* slot_of(Id id) {
    return slots_.empty() ? nullptr : &slots_[static_cast<size_t>(number(id)) % kSlots];
  }

  std::vector<std::optional<Row>> slots_;
};

}  // namespace dedupfs::store
