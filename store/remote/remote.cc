#include "store/remote/remote.h"

#include <fcntl.h>

#include <algorithm>

#include "store/packs/open_pack.h"
#include "store/remote/standing.h"

namespace dedupfs::store {
namespace {

// About a minute's worth, since a disk that fails a read may yet recover.
constexpr int kTriesToRead = 12;

constexpr const char* kOwnerMayHaveReclaimed =
    "; the volume's owner may have reclaimed it, so attach again to see the present state";

}  // namespace

Remote::Remote(const LocalDisk& local, const Format& format, const RemoteOptions& options,
               const RemoteState& state)
    : local_(local),
      options_(options),
      only_reads_(format.is_attached_read_only()),
      may_be_forged_(state.may_be_forged()),
      epoch_(state.last_stamp.epoch),
      bucket_(options.open(state.location, state.settings)),
      vault_(*bucket_, state.key, options.passphrase),
      lease_(local, format, state, vault_),
      waiting_(local.disk, local.layout.chunks()),
      cache_(local.cache_disk, local.layout.cache(),
             only_reads_ ? Access::kReadWrite : local.access, options.local_bytes),
      trash_(local.disk, local.layout.trash()),
      uploads_(waiting_, cache_, options.local_bytes, local.log) {
  cache_.keep_all_while(lease_.is_ahead());
  uploads_.expect_rate(options.adjusted(state.settings).bytes_per_second);
}

void Remote::change_settings(const std::function<void(BucketSettings&)>& change) {
  const Lock lock(settings_mutex_);
  const RemoteState state = lease_.state();
  BucketSettings changed = state.settings;
  change(changed);
  const auto access = [](const BucketSettings& settings) {
    return std::tie(settings.profile, settings.region, settings.is_virtual_host);
  };
  if (access(changed) != access(state.settings)) {
    const std::unique_ptr<Bucket> trial = options_.connect(state.location);
    trial->configure(changed);
    read_log(*trial, state);
  }
  lease_.set_settings(changed);
  changed = options_.adjusted(changed);
  bucket_->configure(changed);
  uploads_.expect_rate(changed.bytes_per_second);
}

void Remote::start_uploads(std::function<void(const Digest& name)> on_damaged) {
  uploads_.start([this, on_damaged = std::move(on_damaged)](const Digest& name, const Path& file) {
    upload(name, file, on_damaged);
  });
}

void Remote::require_reachable() {
  unlock();
  const RemoteState state = lease_.state();
  if (standing_of(state, state, read_log(*bucket_, state)) == Standing::kAhead) {
    throw Error(EREMOTEIO, describe_lost_state(state.location));
  }
}

int64_t Remote::copied_commit() {
  const std::vector<BucketCopy> copies = lease_.state().copies;
  return copies.empty() ? 0 : copies.front().commit;
}

bool Remote::is_in_doubt(PackId pack) {
  const Lock lock(mutex_);
  return in_doubt_.contains(pack);
}

template <typename Download>
auto Remote::doubting_if_it_fails(const Pack& pack, Download download) {
  try {
    return download();
  } catch (const Error& error) {
    if (error.code() == EREMOTEIO) {
      const Lock lock(mutex_);
      in_doubt_.insert(pack.id);
    }
    throw;
  }
}

void Remote::note_copy_failure(std::string cause) {
  const Lock lock(mutex_);
  copy_failure_ = std::move(cause);
}

std::string Remote::failure() {
  const std::string of_packs = uploads_.failure();
  const Lock lock(mutex_);
  return of_packs.empty() ? copy_failure_ : of_packs;
}

void Remote::hang_up() {
  bucket_->hang_up();
  uploads_.stop();
}

// From here on the pack counts as checked, so this is the last chance to learn otherwise.
void Remote::upload(const Digest& name, const Path& file,
                    const std::function<void(const Digest& name)>& on_damaged) {
  lease_.renew_if_old();
  Bytes bytes;
  runs_without(ENOENT, [&] { bytes = read_to_upload(name, file); });
  const std::string object = pack_object({name, epoch_});
  const bool is_whole = is_whole_pack(name, bytes);
  if (!is_whole) {
    on_damaged(name);
  }
  // An earlier try may have left a good object.
  if (is_whole || (!bytes.empty() && !bucket_->get(object, 0, 1))) {
    bucket_->put_in_class(object, vault_.encrypt(object, std::move(bytes)));
  }
  // The disk may yet give the right bytes.
  if (!is_whole && exists(file)) {
    may_have_unsent_ = true;
    rename_durably(local_.disk, file, local_.layout.unsent(to_hex(name)));
  }
}

Bytes Remote::read_to_upload(const Digest& name, const Path& path) {
  const File file(local_.disk, path, O_RDONLY);
  const uint64_t size_bytes = std::min(file.size_bytes(), kMaxPackBytes);
  Bytes bytes;
  bytes.reserve(encrypted_size(size_bytes));
  bytes.resize(size_bytes);
  try {
    file.read_into(0, bytes);
  } catch (const Damage&) {
    if (const Lock lock(mutex_); ++failed_reads_[name] < kTriesToRead) {
      throw;
    }
    // The rest of the pack, and the packs behind it, must not wait for ever.
    file.read_around_damage(0, bytes);
  }
  return bytes;
}

bool Remote::has_unsent_packs() const {
  const std::vector<Path> files = list_directory(local_.layout.backups());
  return std::any_of(files.begin(), files.end(), [&](const Path& file) {
    return file.native().starts_with(local_.layout.unsent("").native());
  });
}

std::optional<Bytes> Remote::read_unsent(const PackRange& range) {
  try {
    if (may_have_unsent_) {
      return File(local_.disk, local_.layout.unsent(to_hex(range.name)), O_RDONLY)
          .read(range.begin, range.length());
    }
  } catch (const Error&) {
    // Then the bucket's object is all that there is.
  }
  return std::nullopt;
}

// A bucket that is behind takes no harm from getting back a pack that it had.
bool Remote::send_if_whole(const Pack& pack, std::optional<Bytes> bytes) {
  if (!bytes || !is_whole_pack(pack.key().name, *bytes)) {
    return false;
  }
  if (!lease_.is_ahead()) {
    lease_.renew_if_old();
  }
  const std::string object = pack_object(pack.key());
  bucket_->put_in_class(object, vault_.encrypt(object, *std::move(bytes)));
  return true;
}

bool Remote::send_from_cache(const Pack& pack) {
  return send_if_whole(pack, cache_.read({pack.key().name, 0, pack.size_bytes}));
}

void Remote::send_if_readable_again(const Pack& pack) {
  if (local_.access == Access::kReadWrite && !lease_.is_ahead() &&
      send_if_whole(pack, read_unsent({pack.key().name, 0, pack.size_bytes}))) {
    cache_.forget({pack.key().name, 0, kMaxPackBytes});
  }
}

// It looks in the order of a pack's life, so that one that moves meanwhile is not missed.
bool Remote::is_in_bucket(const Pack& pack) {
  return pack.name && !exists(local_.layout.open_pack(pack.id)) && !uploads_.holds(*pack.name);
}

std::optional<std::string> Remote::check(const Pack& pack, bool reads_it) {
  if (!is_in_bucket(pack)) {
    return std::nullopt;
  }
  send_if_readable_again(pack);
  std::optional<std::string> problem =
      doubting_if_it_fails(pack, [&] { return downloads_.check(pack, reads_it); });
  if (const Lock lock(mutex_); reads_it && !problem) {
    in_doubt_.erase(pack.id);
  }
  if (reads_it && !problem && may_have_unsent_ && local_.access == Access::kReadWrite) {
    remove_file(local_.disk, local_.layout.unsent(to_hex(pack.key().name)));
  }
  return problem && only_reads_ ? *problem + kOwnerMayHaveReclaimed : problem;
}

std::optional<Bytes> Remote::get(const Pack& pack, uint64_t offset, size_t length, Reach reach) {
  const PackRange range{pack.key().name, std::min(offset, pack.size_bytes),
                        std::min(offset + length, pack.size_bytes)};
  if (std::optional<Bytes> bytes = reach == Reach::kOriginal ? std::nullopt : read_unsent(range)) {
    return bytes;
  }
  const auto cached = [&] { return reach == Reach::kOriginal ? std::nullopt : cache_.read(range); };
  if (std::optional<Bytes> bytes = range.length() > 0 ? cached() : std::nullopt) {
    return bytes;
  }
  if (uploads_.holds(range.name)) {
    if (std::optional<Bytes> bytes = waiting_.get(pack, offset, length, reach)) {
      return bytes;
    }
  }
  if (reach == Reach::kAnywhere) {
    doubting_if_it_fails(pack, [&] { downloads_.fetch(pack, range.begin, range.end); });
  }
  if (std::optional<Bytes> bytes = cached(); bytes || reach == Reach::kLocal) {
    return bytes;
  }
  std::optional<Bytes> bytes = doubting_if_it_fails(
      pack, [&] { return downloads_.read_original(pack, range.begin, range.end); });
  if (!bytes && only_reads_) {
    throw Damage(describe_bad_object(pack_object(pack.key()), "is missing") +
                 kOwnerMayHaveReclaimed);
  }
  return bytes;
}

void Remote::forget_cached(const Pack& pack, uint64_t begin, uint64_t end) {
  cache_.forget({pack.key().name, begin, end});
}

void Remote::fetch(const Pack& pack, uint64_t begin, uint64_t end) {
  if (is_in_bucket(pack)) {
    doubting_if_it_fails(pack, [&] { downloads_.fetch(pack, begin, end); });
  }
}

// A later owner's packs are none of our business.
void Remote::list(const Visit& visit) {
  const auto offer = [&](const PackKey& key, uint64_t size_bytes) {
    if (key.epoch <= epoch_ && !trash_.holds(key.name)) {
      visit(key, size_bytes);
    }
  };
  waiting_.list([&](const PackKey& key, uint64_t size) { offer({key.name, epoch_}, size); });
  bucket_->list(kPacksPrefix, "", [&](const Listed& object) {
    if (const std::optional<PackKey> key = parse_pack_object(object.name);
        key && !uploads_.holds(key->name)) {
      offer(*key, vault_.plain_size(object.size_bytes));
    }
  });
}

void Remote::remove(const PackKey& key) {
  trash_.add(key, lease_.state().last_stamp);
  uploads_.drop(key.name);
  remove_file(local_.disk, local_.layout.unsent(to_hex(key.name)));
  cache_.forget({key.name, 0, kMaxPackBytes});
}

}  // namespace dedupfs::store
