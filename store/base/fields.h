#pragma once

#include <algorithm>
#include <type_traits>

#include "store/base/digest.h"
#include "store/base/error.h"
#include "store/base/little_endian.h"

// Rows of digests and little-endian numbers, each as wide as its type.
namespace dedupfs::store {

inline void append_field(Bytes& bytes, const Digest& digest) { append(bytes, digest); }

template <typename Number>
void append_field(Bytes& bytes, Number value) {
  append_le(bytes, static_cast<std::make_unsigned_t<Number>>(value));
}

template <typename... Values>
void append_fields(Bytes& bytes, const Values&... values) {
  (append_field(bytes, values), ...);
}

// Throws Damage where the bytes end early.
class FieldReader {
 public:
  explicit FieldReader(ByteView bytes) : rest_(bytes) {}

  bool is_over() const { return rest_.empty(); }

  template <typename... Values>
  void read(Values&... values) {
    (read_one(values), ...);
  }

  template <typename Value>
  Value take() {
    Value value{};
    read_one(value);
    return value;
  }

 private:
  ByteView next(size_t length) {
    if (length > rest_.size()) {
      throw Damage("a list ends early");
    }
    const ByteView taken = rest_.first(length);
    rest_ = rest_.subspan(length);
    return taken;
  }

  void read_one(Digest& digest) { std::ranges::copy(next(digest.size()), digest.begin()); }

  template <typename Number>
  void read_one(Number& value) {
    value = static_cast<Number>(load_le<std::make_unsigned_t<Number>>(next(sizeof value)));
  }

  ByteView rest_;
};

}  // namespace dedupfs::store
