#include "tests/chunker/samples.h"

#include <fmt/format.h>
#include <gtest/gtest.h>
#include <hwy/targets.h>

#include "chunker/chunker.h"
#include "chunker/random.h"

namespace dedupfs::chunker {

Data random_data(size_t size, uint64_t seed) {
  Data data(size);
  Random(seed).fill(data);
  return data;
}

Data text_data(size_t size, uint64_t seed) {
  constexpr std::string_view kLetters = "eeetttaaooiinnsshrdlcumwfgypbvk_";
  Random random(seed);
  Data text;
  while (text.size() < size) {
    const uint64_t vocabulary = uint64_t{2} << random.next() % 12;
    uint64_t spelling = random_at(random.next() % vocabulary);
    for (uint64_t letters = 2 + spelling % 8; letters > 0; --letters) {
      spelling /= kLetters.size();
      text.push_back(kLetters[spelling % kLetters.size()]);
    }
    text.push_back(random.next() % 10 == 0 ? '\n' : ' ');
  }
  text.resize(size);
  return text;
}

Data mixed_data(size_t size, uint64_t seed) {
  Random random(seed);
  Data data;
  for (size_t turn = 0; data.size() < size; ++turn) {
    const size_t len = 64 + random.next() % (size / 16);
    Data part = (turn % 2 == 0 ? random_data : text_data)(len, random.next());
    if (turn % 4 >= 2) {
      const size_t period = turn % 4 == 2 ? 1 : 37;
      for (size_t at = period; at < len; ++at) {
        part[at] = part[at - period];
      }
    }
    data.insert(data.end(), part.begin(), part.end());
  }
  data.resize(size);
  return data;
}

Lengths cut(const Params& params, std::span<const uint8_t> data) {
  const Chunker chunker(params);
  Lengths lengths;
  while (!data.empty()) {
    lengths.push_back(chunker.find_cut(data).value_or(data.size()));
    data = data.subspan(lengths.back());
  }
  return lengths;
}

std::vector<Settings> whole_family(Settings sizes) {
  std::vector<Settings> family;
  for (const SumKind sum : every<SumKind>()) {
    for (const RuleKind rule : every<RuleKind>()) {
      sizes.sum = {sum};
      sizes.rule = rule;
      family.push_back(sizes);
    }
  }
  return family;
}

std::string describe(const Settings& settings) {
  return fmt::format("{} {} {}/{}/{}", name_of(settings.sum.kind), name_of(settings.rule),
                     settings.min_len, settings.avg_len, settings.max_len);
}

void on_every_target(const std::function<void()>& check) {
  for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
    SCOPED_TRACE(hwy::TargetName(target));
    hwy::SetSupportedTargetsForTest(target);
    check();
  }
  hwy::SetSupportedTargetsForTest(0);
}

}  // namespace dedupfs::chunker
