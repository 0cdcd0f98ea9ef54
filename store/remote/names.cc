#include "store/remote/names.h"

#include <fmt/core.h>

#include <charconv>

#include "store/base/error.h"
#include "store/base/little_endian.h"

namespace dedupfs::store {
namespace {

// Takes hex numbers that are followed by a dash each, or by the end. What cannot be read is 0, so
// the caller checks that the text can be made again from them.
class HexFields {
 public:
  explicit HexFields(std::string_view text) : rest_(text) {}

  template <typename Number>
  Number take() {
    const std::string_view field = rest_.substr(0, rest_.find('-'));
    rest_.remove_prefix(std::min(rest_.size(), field.size() + 1));
    Number value = 0;
    std::from_chars(field.data(), field.data() + field.size(), value, 16);
    return value;
  }

  Epoch take_epoch() { return Epoch{take<uint32_t>() % kMaxEpochs}; }
  Stamp take_stamp() {
    return {take_epoch(), take<uint64_t>(), take<uint32_t>(), take<uint32_t>()};
  }
  std::string_view rest() const { return rest_; }

 private:
  std::string_view rest_;
};

HexFields fields_of_object(std::string_view name) {
  return HexFields(name.substr(name.find('/') + 1));
}

uint32_t random_number() {
  std::array<uint8_t, sizeof(uint32_t)> bytes{};
  fill_random(bytes);
  return load_le<uint32_t>(bytes);
}

}  // namespace

std::optional<Stamp> Stamp::parse(const std::string& text) {
  return parse_entry_object(kLogPrefix + text);
}

uint32_t Stamp::tag_of(const std::string& volume_id) {
  return HexFields(std::string_view(volume_id).substr(0, 8)).take<uint32_t>();
}

std::string Stamp::text() const {
  return fmt::format("{:06x}-{:010x}-{:08x}-{:08x}", number(epoch), serial, volume, random);
}

Stamp Stamp::next() const { return {epoch, serial + 1, volume, random_number()}; }

Stamp Stamp::next_epoch() const {
  refuse_if(number(epoch) + 1 == kMaxEpochs, EOVERFLOW,
            "the volume has been attached as often as it can be");
  return {Epoch{number(epoch) + 1}, 0, volume, random_number()};
}

std::string entry_object(const Stamp& stamp) { return kLogPrefix + stamp.text(); }

std::string copy_object(const Stamp& stamp, uint64_t part) {
  return fmt::format("{}{}-{:06x}", kCopiesPrefix, stamp.text(), part);
}

std::string pack_object(const PackKey& key) {
  return fmt::format("{}{:06x}-{}", kPacksPrefix, number(key.epoch), to_hex(key.name));
}

std::string mirror_object(const Digest& of_content) { return kMirrorPrefix + to_hex(of_content); }

std::optional<Digest> parse_mirror_object(const std::string& name) {
  return name.starts_with(kMirrorPrefix) ? parse_digest(fields_of_object(name).rest())
                                         : std::nullopt;
}

std::optional<Stamp> parse_entry_object(const std::string& name) {
  const Stamp stamp = fields_of_object(name).take_stamp();
  return entry_object(stamp) == name ? std::optional(stamp) : std::nullopt;
}

std::optional<Stamp> parse_copy_object(const std::string& name) {
  HexFields fields = fields_of_object(name);
  const Stamp stamp = fields.take_stamp();
  return copy_object(stamp, fields.take<uint64_t>()) == name ? std::optional(stamp) : std::nullopt;
}

std::optional<PackKey> parse_pack_object(const std::string& name) {
  HexFields fields = fields_of_object(name);
  const Epoch epoch = fields.take_epoch();
  const PackKey key{parse_digest(fields.rest()).value_or(Digest{}), epoch};
  return pack_object(key) == name ? std::optional(key) : std::nullopt;
}

}  // namespace dedupfs::store
