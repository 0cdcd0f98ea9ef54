#pragma once

#include <optional>
#include <vector>

#include "store/base/ids.h"

namespace dedupfs::store {

// Copies of the rows that a table read or wrote last, which spare it a query. An id has one slot.
template <typename Row>
class RowCache {
 public:
  using Id = decltype(Row::id);

  // It keeps nothing until this is called, after which only the table may change its rows.
  void enable() { slots_.resize(kSlots); }

  bool is_enabled() const { return !slots_.empty(); }

  // Falls back on `query`, and keeps what that finds.
  template <typename Query>
  std::optional<Row> find(Id id, Query query) {
    if (const std::optional<Row>* slot = slot_of(id);
        slot != nullptr && *slot && (*slot)->id == id) {
      return *slot;
    }
    std::optional<Row> row = query();
    if (row) {
      put(*row);
    }
    return row;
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
    return is_enabled() ? &slots_[static_cast<size_t>(number(id)) % kSlots] : nullptr;
  }

  std::vector<std::optional<Row>> slots_;
};

}  // namespace dedupfs::store
