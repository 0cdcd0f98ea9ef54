#include "store/remote/state.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>

#include "store/remote/json.h"

namespace dedupfs::store {
namespace {

RemoteState read_state_file(Disk& disk, const Path& path) {
  const Json json = parse_small_json(as_text(File(disk, path, O_RDONLY).read(0, kMaxJsonBytes)));
  require_checksum(json);
  const Json confirmed = json.value("confirmed", Json());
  return {.location = Location::parse_any(json.at("url"), json.at("endpoint")),
          .key = decode_key(json.at("key")),
          .last_stamp = json.at("last_stamp"),
          .copies = json.at("copies"),
          .is_released = json.at("is_released"),
          .is_superseded = json.at("is_superseded"),
          .is_ahead = json.value("is_ahead", false),
          .confirmed = confirmed.is_null() ? std::nullopt : std::optional(confirmed.get<Stamp>()),
          .unconfirmed = json.value("unconfirmed", Json::array()),
          .has_sent_other_key = json.value("has_sent_other_key", false),
          .damaged_copies = json.value("damaged_copies", Json::array()),
          .sending = json.value("sending", Json::array()),
          .settings = json.value("settings", BucketSettings()),
          .mirror = decode_mirror_mark(json),
          .other_urls = json.value("other_urls", Json::array()),
          .is_distrusted = json.value("is_distrusted", false)};
}

}  // namespace

BucketCopy BucketCopy::of(std::vector<CopyFile> chain) {
  const CopyFile last = chain.back();
  chain.pop_back();
  return {last, std::move(chain)};
}

std::vector<CopyFile> BucketCopy::files() const {
  std::vector<CopyFile> chain = below;
  chain.push_back(static_cast<const CopyFile&>(*this));
  return chain;
}

bool BucketCopy::has_file(const Stamp& file) const {
  return stamp == file || std::any_of(below.begin(), below.end(),
                                      [&](const CopyFile& lower) { return lower.stamp == file; });
}

std::vector<CopyFile> RemoteState::kept_files() const {
  std::vector<CopyFile> kept;
  for (const BucketCopy& copy : copies) {
    const std::vector<CopyFile> files = copy.files();
    std::copy_if(files.rbegin(), files.rend(), std::back_inserter(kept), [&](const CopyFile& file) {
      return std::find(kept.begin(), kept.end(), file) == kept.end();
    });
  }
  return kept;
}

std::optional<Stamp> RemoteState::stamp_of(CopyFile file) const {
  std::vector<CopyFile> known = kept_files();
  std::erase_if(known, [&](const CopyFile& kept) { return is_damaged(kept.stamp); });
  known.insert(known.end(), sending.begin(), sending.end());
  const auto same = std::ranges::find_if(known, [&](const CopyFile& other) {
    file.stamp = other.stamp;
    return file == other;
  });
  return same != known.end() ? std::optional(same->stamp) : std::nullopt;
}

bool RemoteState::keeps(const Stamp& file) const {
  return std::any_of(copies.begin(), copies.end(),
                     [&](const BucketCopy& kept) { return kept.has_file(file); });
}

bool RemoteState::is_damaged(const Stamp& file) const {
  return std::find(damaged_copies.begin(), damaged_copies.end(), file) != damaged_copies.end();
}

bool RemoteState::has_damaged(const BucketCopy& copy) const {
  return std::any_of(damaged_copies.begin(), damaged_copies.end(),
                     [&](const Stamp& file) { return copy.has_file(file); });
}

// It is no Damage, since fsck cannot mend it.
RemoteState read_remote_state(Disk& disk, const Layout& layout) {
  std::string cause;
  for (const Path& path : {layout.remote_state(), layout.spare_remote_state()}) {
    try {
      return read_state_file(disk, path);
    } catch (const Error& error) {
      if (error.code() == ELIBACC) {
        throw;
      }
      cause = error.what();
    } catch (const std::exception& error) {
      cause = error.what();
    }
  }
  throw Error(EIO, fmt::format("cannot use {} or its spare ({}): attach the volume anew",
                               layout.remote_state().native(), cause));
}

// The spare goes first, so that it is never the older.
void write_remote_state(Disk& disk, const Layout& layout, const RemoteState& state) {
  Json json = {
      {"url", state.location.stored_url()},
      {"endpoint", state.location.kind == Location::Kind::kS3 ? state.location.endpoint : ""},
      {"key", encode_key(state.key)},
      {"last_stamp", state.last_stamp},
      {"copies", state.copies},
      {"is_released", state.is_released},
      {"is_superseded", state.is_superseded},
      {"is_ahead", state.is_ahead},
      {"confirmed", state.confirmed ? Json(*state.confirmed) : Json()},
      {"unconfirmed", state.unconfirmed},
      {"damaged_copies", state.damaged_copies},
      {"sending", state.sending},
      {"settings", state.settings}};
  if (state.has_sent_other_key) {
    json["has_sent_other_key"] = true;
  }
  if (state.is_distrusted) {
    json["is_distrusted"] = true;
  }
  if (!state.other_urls.empty()) {
    json["other_urls"] = state.other_urls;
  }
  encode_mirror_mark(state.mirror, json);
  const std::string text = dump_with_checksum(json);
  make_directory(disk, layout.backups());
  replace_file(disk, layout.spare_remote_state(), as_bytes(text));
  replace_file(disk, layout.remote_state(), as_bytes(text));
}

}  // namespace dedupfs::store
