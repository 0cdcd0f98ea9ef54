#include "store/remote/log.h"

#include <fmt/core.h>

#include <algorithm>

#include "store/remote/json.h"

namespace dedupfs::store {

LogEntry LockedEntry::open(Vault& vault) const {
  const Bytes text = vault.decrypt(entry_object(stamp), body);
  try {
    const Json json = parse_small_json(as_text(text));
    require_checksum(json);
    Format format = decode_format(json.at("format").dump());
    format.features.erase(kMirrorFeature);
    return {.format = format,
            .host = json.at("host"),
            .is_released = json.at("is_released"),
            .copies = json.at("copies"),
            .mirror = decode_mirror_mark(json),
            .is_distrusted = json.value("is_distrusted", false)};
  } catch (const Json::exception&) {
    throw_bad_object(entry_object(stamp), "has been altered");
  } catch (const Error& error) {
    if (error.code() == ENOTSUP) {
      throw Error(ENOTSUP, fmt::format("the volume {}", error.what()));
    }
    throw_bad_object(entry_object(stamp), error.what());
  }
}

std::vector<Stamp> list_log(Bucket& bucket, const std::optional<Stamp>& from) {
  std::vector<Stamp> stamps;
  std::string just_before;
  if (from) {
    just_before = entry_object(*from);
    just_before.pop_back();
  }
  bucket.list(kLogPrefix, just_before, [&](const Listed& object) {
    if (const std::optional<Stamp> stamp = parse_entry_object(object.name)) {
      stamps.push_back(*stamp);
    }
  });
  std::sort(stamps.begin(), stamps.end());
  return stamps;
}

LockedEntry get_entry(Bucket& bucket, const Stamp& stamp) {
  const std::string name = entry_object(stamp);
  const std::optional<Bytes> stored = bucket.get(name, 0, kMaxJsonBytes);
  if (!stored) {
    throw_bad_object(name, "is missing");
  }
  const std::string_view line = as_text(*stored).substr(0, as_text(*stored).find('\n') + 1);
  try {
    const Json header = parse_small_json(line);
    if (header.at("version") != kFormatVersion) {
      throw Damage("has a format version that this release does not read");
    }
    return {stamp, decode_key(header.at("key")), {stored->begin() + line.size(), stored->end()}};
  } catch (const Json::exception&) {
    throw_bad_object(name, "has been altered");
  } catch (const Damage& damage) {
    throw_bad_object(name, damage.what());
  }
}

std::optional<std::vector<BucketCopy>> later_copies_below(Vault& vault,
                                                          const std::vector<Stamp>& log,
                                                          const Stamp& top,
                                                          const std::vector<BucketCopy>& in_top) {
  constexpr int kEntriesCompared = 8;
  const auto commit_of = [](const std::vector<BucketCopy>& copies) {
    return copies.empty() ? 0 : copies.front().commit;
  };
  std::vector<BucketCopy> latest = in_top;
  auto stamp = std::lower_bound(log.begin(), log.end(), top);
  for (int i = 0; i < kEntriesCompared && stamp != log.begin() && (--stamp)->epoch == top.epoch;
       ++i) {
    try {
      const LogEntry lower = get_entry(vault.bucket(), *stamp).open(vault);
      latest = commit_of(lower.copies) > commit_of(latest) ? lower.copies : latest;
    } catch (const Unreadable&) {
      continue;
    }
  }
  return latest == in_top ? std::nullopt : std::optional(latest);
}

void put_entry(Vault& vault, const Stamp& stamp, const std::optional<WrappedKey>& key,
               const LogEntry& entry) {
  const std::string header = Json{{"version", kFormatVersion}, {"key", encode_key(key)}}.dump();
  Format format = entry.format;
  if (entry.mirror) {
    format.is_remote = true;
    format.features[kMirrorFeature] = FeatureKind::kRequired;
  }
  Json json = {{"format", Json::parse(encode_format(format))},
               {"host", entry.host},
               {"is_released", entry.is_released},
               {"copies", entry.copies}};
  if (entry.is_distrusted) {
    json["is_distrusted"] = true;
  }
  encode_mirror_mark(entry.mirror, json);
  const std::string body = dump_with_checksum(json);
  const std::string name = entry_object(stamp);
  const Bytes encrypted = vault.encrypt(name, {body.begin(), body.end()});
  vault.bucket().put(name, as_bytes(fmt::format("{}\n{}", header, as_text(encrypted))));
}

std::string this_host() {
  std::array<char, 256> buffer{};
  ::gethostname(buffer.data(), buffer.size() - 1);
  std::string name = buffer.data();
  std::replace_if(
      name.begin(), name.end(), [](char letter) { return letter <= ' ' || letter > '~'; }, '?');
  return name;
}

}  // namespace dedupfs::store
