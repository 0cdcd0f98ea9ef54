#include "store/volume/spare_copies.h"

#include <fcntl.h>

#include <algorithm>
#include <set>

namespace dedupfs::store {
namespace {

constexpr size_t kStatesKept = 2;
constexpr size_t kLongestChain = 32;
constexpr size_t kBlockBytes = 64 * kPageBytes;

// None if it is damaged. It may be ahead of format.json, if a change of that was cut short.
std::optional<Format> spare_format(Volume& volume) {
  try {
    Format spare = read_format(volume.disk(), {volume.layout().backups()});
    return spare.volume_id == volume.format().volume_id ? std::optional(spare) : std::nullopt;
  } catch (const Error& error) {
    // A flipped bit in the name of a feature cannot be told from a new feature, but these say
    // nothing about the file.
    if (std::set{EACCES, EMFILE, ENFILE, ENOMEM}.contains(error.code())) {
      throw;
    }
    return std::nullopt;
  }
}

uint64_t size_of(const SpareCopy& copy) {
  std::error_code missing;
  const uint64_t bytes = file_size(copy.path, missing);
  return missing ? 0 : bytes;
}

// Makes room for a link, which will then hold the changes of those that it replaces. It takes in
// each that is no larger than the ones after it together, so that a change is seldom copied again.
void shorten(Chain& chain) {
  uint64_t replaced_bytes = 0;
  while (chain.size() >= kLongestChain ||
         (chain.size() > 1 && size_of(chain.back()) <= replaced_bytes)) {
    replaced_bytes += size_of(chain.back());
    chain.pop_back();
  }
}

// The links on a full copy may together be as large as it is.
uint64_t bytes_left_for_links(const Chain& chain) {
  uint64_t left = size_of(chain.front());
  for (size_t i = 1; i < chain.size(); ++i) {
    left -= std::min(left, size_of(chain[i]));
  }
  return left;
}

// The clock keeps an id from being used again when files have been lost.
uint64_t next_copy_id(const std::vector<SpareCopy>& copies) {
  const auto now = std::chrono::duration_cast<std::chrono::microseconds>(
      std::chrono::system_clock::now().time_since_epoch());
  uint64_t id = std::max<int64_t>(now.count(), SpareCopy::kFirstChainId);
  for (const SpareCopy& copy : copies) {
    id = std::max(id, copy.id + 1);
  }
  return id;
}

// The file that is being written. It checks for room as it goes, so that a copy never takes what
// was promised to a writer.
class CopyDraft {
 public:
  CopyDraft(Volume& volume, Progress& progress)
      : volume_(volume),
        progress_(progress),
        file_(volume.disk(), volume.layout().backups() / "draft", O_WRONLY | O_CREAT | O_TRUNC) {}

  const Path& path() const { return file_.path(); }
  uint64_t sum_of_checksums() const { return sum_; }

  void write_in_full(Catalog::Still& still) {
    Compressor compressor(0, [this](ByteView bytes) { append(bytes); });
    write_pages(still, compressor);
  }

  // Returns false, and leaves it empty, if a full copy is due or the chain cannot be read.
  bool write_link(Catalog::Still& still, const Chain& parent) {
    const uint64_t most_bytes = bytes_left_for_links(parent);
    try {
      ChainReader reader = open_chain(volume_.disk(), parent, progress_);
      LinkWriter writer(reader, still.size_bytes(), [&](ByteView bytes) {
        refuse_if(written_ + bytes.size() > most_bytes, EFBIG);
        append(bytes);
      });
      write_pages(still, writer);
      // Else a catalog that has shrunk would go on paying for its old size.
      refuse_if(reader.full_copy_bytes() > 2 * still.size_bytes(), EFBIG);
      return true;
    } catch (const Error& error) {
      if (error.code() != EFBIG && error.code() != ENOENT &&
          dynamic_cast<const Damage*>(&error) == nullptr) {
        throw;
      }
    }
    file_.resize(written_ = 0);
    return false;
  }

  void keep_as(const Path& path) {
    file_.sync();
    rename_durably(volume_.disk(), file_.path(), path);
  }

 private:
  template <typename Writer>
  void write_pages(Catalog::Still& still, Writer& writer) {
    sum_ = 0;
    for (uint64_t offset = 0; offset < still.size_bytes(); offset += kBlockBytes) {
      const Bytes block = still.read(offset, std::min(kBlockBytes, still.size_bytes() - offset));
      writer.write(block);
      for (size_t page = 0; page < block.size(); page += kPageBytes) {
        sum_ ^= saved_checksum(ByteView(block).subspan(page, kPageBytes));
      }
      progress_.advance(offset < reported_ ? 0 : block.size());
      reported_ = std::max(reported_, offset + block.size());
    }
    writer.finish();
  }

  void append(ByteView bytes) {
    const std::optional<Room> room = volume_.try_room_for_copy(bytes.size());
    refuse_if(!room, ENOSPC, "there is no room for a spare copy of the catalog on STORE's disk");
    file_.write(written_, bytes);
    written_ += bytes.size();
  }

  Volume& volume_;
  Progress& progress_;
  File file_;
  uint64_t written_ = 0;
  uint64_t sum_ = 0;
  uint64_t reported_ = 0;  // bytes of the catalog
};

}  // namespace

// One lives at a time.
class SpareCopier {
 public:
  enum class Packs { kAsTheyAre, kSealed };

  SpareCopier(Volume& volume, Progress& progress, std::function<void()> at_sealed_commit = {})
      : volume_(volume),
        progress_(progress),
        at_sealed_commit_(std::move(at_sealed_commit)),
        turn_(volume.spare_copy_mutex_) {}

  std::vector<SpareCopy> list() const { return list_copies(folder_); }

  // Where the copies are full ones, the first has a twin.
  bool lacks_twin() const { return !makes_chains_ && list().size() < kStatesKept; }

  bool lacks_sum() const { return makes_chains_ && !volume_.spare_pages_.has_sum(); }

  std::vector<OpenSpareCopy> take(Packs packs = Packs::kAsTheyAre);

  int64_t commit_sealed() { return volume_.commit_sealed(at_sealed_commit_); }

  // Removes the files that are in none of these chains, links first.
  void keep_only(const std::vector<Chain>& chains);

 private:
  Chain chain_to_extend() const;
  Chain write_copy(uint64_t id, Packs packs);
  Chain add_copy(uint64_t id, Packs packs);

  Volume& volume_;
  Progress& progress_;
  const std::function<void()> at_sealed_commit_;
  const Path folder_ = volume_.layout().backups();
  Disk& disk_ = volume_.disk();
  const bool makes_chains_ = volume_.format().features.contains(kChainsFeature);
  const Lock<Mutex> turn_;
};

// Empty if there is none.
Chain SpareCopier::chain_to_extend() const {
  std::vector<Chain> chains = chains_of(list());
  if (!makes_chains_ || chains.empty() || chains.front().front().id < SpareCopy::kFirstChainId) {
    return {};
  }
  if (chains.front().size() >= kLongestChain) {
    shorten(chains.front());
  }
  return chains.front();
}

// Throws EAGAIN if another thread's fold comes between.
Chain SpareCopier::write_copy(uint64_t id, Packs packs) {
  CopyDraft draft(volume_, progress_);
  try {
    std::optional<int64_t> sealed_commit;
    Catalog::Still still(volume_.catalog(), [&] {
      if (packs == Packs::kSealed) {
        sealed_commit = commit_sealed();
      } else {
        volume_.commit_and_fold();
      }
    });
    refuse_if(sealed_commit.value_or(still.commit()) != still.commit(), EAGAIN);
    SpareCopy copy{still.commit(), Timestamp::now().seconds, id};
    progress_.expect(still.size_bytes());
    Chain chain = chain_to_extend();
    if (!chain.empty() && draft.write_link(still, chain)) {
      copy.parent_id = chain.back().id;
    } else {
      chain.clear();
      draft.write_in_full(still);
    }
    if (makes_chains_) {
      still.unless_changed([&] { volume_.spare_pages_.set_sum(draft.sum_of_checksums()); });
    }
    copy.path = folder_ / copy.file_name();
    draft.keep_as(copy.path);
    chain.push_back(copy);
    return chain;
  } catch (...) {
    remove_file(disk_, draft.path());
    throw;
  }
}

Chain SpareCopier::add_copy(uint64_t id, Packs packs) {
  Chain chain;
  while (!runs_without(EAGAIN, [&] { chain = write_copy(id, packs); })) {
    progress_.advance(0);
  }
  return chain;
}

std::vector<OpenSpareCopy> SpareCopier::take(Packs packs) {
  make_directory_durably(disk_, folder_);
  if (spare_format(volume_) != volume_.format()) {
    replace_file(disk_, volume_.layout().spare_format(), as_bytes(encode_format(volume_.format())));
  }
  const std::vector<SpareCopy> old = list();
  // A copy's name says which commit it holds, so a restored catalog must not number one again.
  if (!old.empty()) {
    volume_.catalog().number_commits_after(old.front().commit);
  }
  std::vector<OpenSpareCopy> taken =
      open_copies(disk_, add_copy(makes_chains_ ? next_copy_id(old) : 0, packs));
  if (lacks_twin()) {
    add_copy(1, Packs::kAsTheyAre);
  }
  std::vector<Chain> chains = chains_of(list());
  chains.resize(std::min(chains.size(), kStatesKept));
  keep_only(chains);
  return taken;
}

void SpareCopier::keep_only(const std::vector<Chain>& chains) {
  for (const SpareCopy& copy : list()) {
    const auto needs_it = [&](const Chain& chain) { return is_in(chain, copy); };
    if (std::none_of(chains.begin(), chains.end(), needs_it)) {
      remove_file(disk_, copy.path);
    }
  }
}

void refresh_spare_copy(Volume& volume, Progress& progress) {
  SpareCopier copier(volume, progress);
  volume.commit();
  const std::vector<Chain> chains = chains_of(copier.list());
  if (chains.empty() || copier.lacks_twin() || copier.lacks_sum() ||
      chains.front().back().commit != volume.catalog().read()->counters.commits) {
    copier.take();
  }
}

std::vector<OpenSpareCopy> open_copies(Disk& disk, const Chain& chain) {
  std::vector<OpenSpareCopy> opened;
  for (const SpareCopy& copy : chain) {
    opened.push_back({copy, File(disk, copy.path, O_RDONLY)});
  }
  return opened;
}

std::vector<OpenSpareCopy> take_sealed_copy(Volume& volume, Progress& progress,
                                            const std::function<void()>& at_commit) {
  return SpareCopier(volume, progress, at_commit).take(SpareCopier::Packs::kSealed);
}

std::vector<OpenSpareCopy> refresh_sealed_copy(Volume& volume, Progress& progress,
                                               const std::function<void()>& at_commit) {
  SpareCopier copier(volume, progress, at_commit);
  const std::vector<Chain> chains = chains_of(copier.list());
  const int64_t copied = chains.empty() ? -1 : chains.front().back().commit;
  // This only saves sealing a pack twice.
  const bool may_do =
      volume.catalog().read()->counters.commits == copied && !volume.catalog().has_changes();
  return may_do && copier.commit_sealed() == copied ? open_copies(volume.disk(), chains.front())
                                                    : copier.take(SpareCopier::Packs::kSealed);
}

std::vector<Path> find_damaged_spares(Volume& volume, Progress& progress) {
  std::vector<Path> damaged;
  if (exists(volume.layout().spare_format()) && !spare_format(volume)) {
    damaged.push_back(volume.layout().spare_format());
  }
  const std::vector<SpareCopy> copies = SpareCopier(volume, progress).list();
  for (const SpareCopy& copy : find_damaged_copies(volume.disk(), copies, progress)) {
    damaged.push_back(copy.path);
  }
  return damaged;
}

bool replace_spares(Volume& volume, const std::vector<Path>& damaged, Progress& progress) {
  SpareCopier copier(volume, progress);
  for (const Path& path : damaged) {
    remove_file(volume.disk(), path);
  }
  copier.keep_only(chains_of(copier.list()));
  return runs_without(ENOSPC, [&] { copier.take(); });
}

}  // namespace dedupfs::store
