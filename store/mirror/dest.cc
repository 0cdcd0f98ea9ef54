#include "store/mirror/dest.h"

#include <fmt/core.h>

namespace dedupfs::store {

// A key that has been altered looks the same as a wrong passphrase, but not twice alike.
Dest::Dest(Location location, const RemoteOptions& options, bool expects_encryption)
    : location_(std::move(location)),
      bucket_(options.open(location_, {})),
      log_(list_log(*bucket_)),
      vault_(std::make_unique<Vault>(*bucket_)) {
  std::exception_ptr failure;
  for (auto stamp = log_.rbegin(); stamp != log_.rend() && !newest_; ++stamp) {
    const std::optional<WrappedKey> last_key = key_;
    try {
      open(*stamp, options.passphrase, expects_encryption);
    } catch (const Damage&) {
      failure = failure ? failure : std::current_exception();
    } catch (const Error& error) {
      if (error.code() != EKEYREJECTED || key_ == last_key) {
        throw;
      }
      failure = std::current_exception();
    }
  }
  if (failure && !newest_) {
    std::rethrow_exception(failure);
  }
}

void Dest::open(const Stamp& stamp, const AskPassphrase& passphrase, bool expects_encryption) {
  const LockedEntry locked = get_entry(*bucket_, stamp);
  if (!locked.key && (expects_encryption || key_)) {
    throw Error(EKEYREJECTED, fmt::format("{} is not encrypted, so it takes no passphrase; a run "
                                          "of mirror needs --no-encryption",
                                          location_.url()));
  }
  if (locked.key != key_) {
    key_ = locked.key;
    vault_ = std::make_unique<Vault>(*bucket_, key_, passphrase);
  }
  newest_ = Newest{locked.open(*vault_), stamp};
}

const MirrorMark& Dest::require_mirror_of(const Format& format) const {
  const auto refusal = [&](std::string_view what) {
    return Error(EEXIST, fmt::format("{} {}", location_.url(), what));
  };
  if (!newest_) {
    throw refusal("holds no mirror");
  }
  if (!newest_->mirror || newest_->stamp.epoch != log_.back().epoch) {
    throw refusal("holds a volume that a STORE has attached or made there, and not a mirror");
  }
  if (newest_->format.volume_id != format.volume_id) {
    throw refusal("holds the mirror of another volume");
  }
  return *newest_->mirror;
}

void Dest::make_key(const std::string& passphrase) {
  VolumeKey key{};
  fill_random(key);
  key_ = WrappedKey::wrap(key, passphrase);
  vault_ = std::make_unique<Vault>(*bucket_, *key_, key);
}

std::vector<LoggedState> Dest::states(const Log& log) {
  if (newest_ && !newest_->mirror && !newest_->copies.empty()) {
    const BucketCopy& copy = newest_->copies.front();
    return {{newest_->stamp, copy.stamp, copy.taken_s, newest_->host}};
  }
  return list_states(*vault_, log_, log);
}

}  // namespace dedupfs::store
