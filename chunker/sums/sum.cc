#include "chunker/sums/sum.h"

#include "chunker/sums/gear_sums.h"
#include "chunker/sums/options.h"
#include "chunker/sums/vector_mgear.h"
#include "chunker/sums/window_sums.h"

namespace dedupfs::chunker {
namespace {

template <class Recurrence>
std::unique_ptr<Sum> make(const SumSettings& settings) {
  return std::make_unique<Rolled<Recurrence>>(Recurrence(settings));
}

// The base is a template argument so that reducing by it needs no division.
std::unique_ptr<Sum> make_rollsum(const SumSettings& settings) {
  switch (*settings.base) {
    case 0xfff1:
      return make<Rollsum<0xfff1>>(settings);
    case 0xffff:
      return make<Rollsum<0xffff>>(settings);
    default:
      return make<Rollsum<0x10000>>(settings);
  }
}

}  // namespace

std::unique_ptr<Sum> make_sum(const SumSettings& settings) {
  return is_default(settings) ? make_vector_mgear() : make_scalar_sum(settings);
}

std::unique_ptr<Sum> make_scalar_sum(const SumSettings& settings) {
  switch (settings.kind) {
    case SumKind::kRollsum:
      return make_rollsum(settings);
    case SumKind::kRabinKarp:
      return make<RabinKarp>(settings);
    case SumKind::kBuzhash:
      return make<Buzhash>(settings);
    case SumKind::kGear:
      return make<Gear>(settings);
    case SumKind::kRGear:
      return make<RGear>(settings);
    case SumKind::kUGear:
      return make<UGear>(settings);
    case SumKind::kMGear:
      return make<MGear>(settings);
    case SumKind::kPcompress:
      return make<Pcompress>(settings);
    case SumKind::kRabin:
      return make<Rabin>(settings);
  }
  throw std::invalid_argument("unknown rolling sum");
}

std::vector<uint32_t> all_hashes(const Sum& sum, std::span<const uint8_t> data) {
  if (data.size() <= sum.window()) {
    return {};
  }
  data = data.subspan(sum.window());
  std::vector<uint32_t> hashes(data.size());
  Sum::State state = sum.start(data.data());
  for (size_t at = 0; at < data.size(); at += kTileLen) {
    sum.hash(state, data.subspan(at, std::min(kTileLen, data.size() - at)), &hashes[at]);
  }
  return hashes;
}

uint32_t as_published(SumKind kind, uint32_t hash) {
  switch (kind) {
    case SumKind::kGear:
    case SumKind::kRGear:
    case SumKind::kPcompress:
    case SumKind::kRabin:
      return low_bytes_on_top(hash);
    case SumKind::kUGear:
    case SumKind::kMGear:
      return std::rotl(hash, 20);  // Their top 20 bits go where a hash table looks.
    default:
      return hash;
  }
}

}  // namespace dedupfs::chunker
