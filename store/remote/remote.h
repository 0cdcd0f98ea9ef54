#pragma once

#include <set>

#include "store/remote/lease.h"
#include "store/remote/options.h"
#include "store/remote/packs/downloads.h"
#include "store/remote/packs/trash.h"
#include "store/remote/packs/upload_queue.h"

namespace dedupfs::store {

// A volume's bucket, as the place where its sealed packs are kept. Neither `put` nor `remove`
// waits for it, and nothing reaches it unasked before `start_uploads`. Any thread may call.
class Remote : public PackStorage {
 public:
  Remote(const LocalDisk& local, const Format& format, const RemoteOptions& options)
      : Remote(local, format, options, read_remote_state(local.disk, local.layout)) {}
  ~Remote() override { hang_up(); }

  Vault& vault() { return vault_; }
  Lease& lease() { return lease_; }
  PieceCache& cache() { return cache_; }
  UploadQueue& uploads() { return uploads_; }
  Trash& trash() { return trash_; }

  // Stores them, and uses them from now on. Throws if the bucket cannot be reached with them.
  void change_settings(const std::function<void(BucketSettings&)>& change);

  // Whether its upload has been confirmed.
  bool is_in_bucket(const Pack& pack);

  // Uploads a pack under its old name, if the cache has all of it. That takes no disk room.
  bool send_from_cache(const Pack& pack);

  // Whether STORE keeps a pack that could not be read whole for its upload.
  bool has_unsent_packs() const;

  // Why packs, or else the catalog, last failed to reach the bucket. Empty if they did not.
  std::string failure();
  void note_copy_failure(std::string cause);

  // `on_damaged` hears of a pack that had rotted by the time it was uploaded.
  void start_uploads(std::function<void(const Digest& name)> on_damaged);

  // No pack can leave before a commit names it. And a download costs several times what keeping the
  // same bytes for a month does.
  Traits traits() const override {
    return {.is_far = true,
            .may_be_forged = may_be_forged_,
            .packs_per_commit = 2,
            .garbage_percent = 50};
  }
  Epoch epoch() const override { return epoch_; }
  void put(const Digest& name, const Path& file) override { uploads_.add(name, file); }
  std::optional<Bytes> get(const Pack& pack, uint64_t offset, size_t length, Reach reach) override;
  void fetch(const Pack& pack, uint64_t begin, uint64_t end) override;
  void forget_cached(const Pack& pack, uint64_t begin, uint64_t end) override;
  void list(const Visit& visit) override;
  void remove(const PackKey& key) override;
  void unlock() override { vault_.unlock(); }
  void require_reachable() override;
  void wait_for_room() override { uploads_.wait_for_room(); }
  bool evict() override { return cache_.evict_one(); }
  Departure wait_for_departure() override { return uploads_.wait_for_upload(); }
  std::optional<std::string> check(const Pack& pack, bool reads_it) override;
  bool is_in_doubt(PackId pack) override;
  void keep_all() override { trash_.forget_all(); }
  int64_t copied_commit() override;
  void note_format(const Format& format) override { lease_.set_format(format); }
  void hang_up() final;

 private:
  Remote(const LocalDisk& local, const Format& format, const RemoteOptions& options,
         const RemoteState& state);

  template <typename Download>
  auto doubting_if_it_fails(const Pack& pack, Download download);
  Bytes read_to_upload(const Digest& name, const Path& path);
  std::optional<Bytes> read_unsent(const PackRange& range);
  void send_if_readable_again(const Pack& pack);
  bool send_if_whole(const Pack& pack, std::optional<Bytes> bytes);
  void upload(const Digest& name, const Path& file,
              const std::function<void(const Digest& name)>& on_damaged);

  const LocalDisk local_;
  const RemoteOptions options_;
  const bool only_reads_;
  const bool may_be_forged_;
  const Epoch epoch_;
  std::atomic<bool> may_have_unsent_ = has_unsent_packs();
  const std::unique_ptr<Bucket> bucket_;
  Vault vault_;
  Lease lease_;
  PackDirectory waiting_;
  PieceCache cache_;
  Trash trash_;
  Downloads downloads_{vault_, cache_};
  Mutex settings_mutex_{Rank::kPublisher};
  Mutex mutex_{Rank::kLeaf};
  std::set<PackId> in_doubt_ GUARDED_BY(mutex_);
  std::map<Digest, int> failed_reads_ GUARDED_BY(mutex_);
  std::string copy_failure_ GUARDED_BY(mutex_);
  UploadQueue uploads_;
};

}  // namespace dedupfs::store
