#include "store/publish/ownership.h"

#include <fmt/core.h>

#include "store/publish/publish.h"
#include "store/volume/creation.h"

namespace dedupfs::store {
namespace {

void require_unused(Bucket& bucket, const Location& location) {
  for (const char* prefix : {kLogPrefix, kPacksPrefix}) {
    bucket.list(prefix, "", [&](const Listed& object) {
      if (parse_entry_object(object.name) || parse_pack_object(object.name)) {
        throw Error(EEXIST, fmt::format("{} already holds a volume, which dedupfs-ctl attach "
                                        "brings up",
                                        location.url()));
      }
    });
  }
}

// A failed write may have taken effect, so this goes by what is on the disk.
const char* which_passphrase_works(Volume& volume, const WrappedKey& new_key) {
  const RemoteState state = read_remote_state(volume.disk(), volume.layout());
  if (state.key == new_key) {
    return "the new passphrase is in force, but the bucket keeps a key that the old one opens "
           "until a later mount can delete it";
  }
  return state.has_sent_other_key
             ? "the old passphrase still opens STORE, but keep each new one that you tried as "
               "well: until STORE is mounted for writing, an attach may need it"
             : "the old passphrase is still in force";
}

}  // namespace

void create_remote_volume(const Path& store, Format format, const Location& location,
                          Encryption encryption, VolumeOptions options) {
  require_vacant(store);
  require_unused(*options.remote.open(location, {}), location);
  format.is_remote = true;
  format.features.erase(kParityFeature);
  RemoteState state{.location = location,
                    .last_stamp = {.volume = Stamp::tag_of(format.volume_id)},
                    .settings = options.remote.adjusted({})};
  if (encryption == Encryption::kOn) {
    VolumeKey key{};
    fill_random(key);
    const std::string passphrase = options.remote.passphrase();
    state.key = WrappedKey::wrap(key, passphrase);
    options.remote.passphrase = [known = passphrase] { return known; };
  }
  const NewVolume created =
      create_store(*options.disk, store, options.log, [&](const Layout& layout) {
        create_catalog(*options.disk, layout);
        write_remote_state(*options.disk, layout, state);
        return format;
      });
  Progress unwatched;
  publish_first(created, options, unwatched);
}

void change_passphrase(Volume& volume, const AskPassphrase& new_passphrase) {
  Remote* remote = remote_of(volume);
  const std::optional<VolumeKey> key = remote != nullptr ? remote->vault().unlock() : std::nullopt;
  if (!key) {
    throw Error(EINVAL, fmt::format("{} is not encrypted", volume.layout().root.native()));
  }
  const WrappedKey wrapped = WrappedKey::wrap(*key, new_passphrase());
  try {
    remote->lease().change_key(wrapped);
  } catch (const Error& error) {
    throw Error(error.code(),
                fmt::format("{}; {}", error.what(), which_passphrase_works(volume, wrapped)));
  }
}

}  // namespace dedupfs::store
