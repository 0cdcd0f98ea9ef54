#include "store/volume/spare_copies.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <zstd.h>

#include <algorithm>
#include <cinttypes>

namespace dedupfs::store {
namespace {

constexpr size_t kCopiesKept = 2;
constexpr size_t kBlockBytes = 64 * kPageBytes;

Path path_for(const Layout& layout, int64_t commit, int64_t taken_s, size_t twin) {
  return layout.backups() / fmt::format("catalog-{}-{}-{}.zst", commit, taken_s, twin);
}

// Checks for room as it goes, so that a copy never takes what was promised to a writer.
void write_with_room(Volume& volume, File& file, uint64_t offset, ByteView bytes) {
  const std::optional<Room> room = volume.try_room_for_copy(bytes.size());
  refuse_if(!room, ENOSPC, "there is no room for a spare copy of the catalog");
  file.write(offset, bytes);
}

void compress_catalog(Volume& volume, Catalog::Still& still, File& draft, Progress& progress) {
  const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                     ZSTD_freeCCtx);
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_compressionLevel, 1);
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_checksumFlag, 1);
  Bytes frame(ZSTD_CStreamOutSize());
  uint64_t written = 0;
  progress.expect(still.size_bytes());
  for (uint64_t offset = 0; offset < still.size_bytes(); offset += kBlockBytes) {
    const Bytes block = still.read(offset, std::min(kBlockBytes, still.size_bytes() - offset));
    const bool is_last = offset + kBlockBytes >= still.size_bytes();
    ZSTD_inBuffer input{block.data(), block.size(), 0};
    for (size_t unflushed = 1; input.pos < input.size || (is_last && unflushed > 0);) {
      ZSTD_outBuffer output{frame.data(), frame.size(), 0};
      unflushed = ZSTD_compressStream2(context.get(), &output, &input,
                                       is_last ? ZSTD_e_end : ZSTD_e_continue);
      if (ZSTD_isError(unflushed) != 0) {
        throw Error(EIO, fmt::format("zstd failed: {}", ZSTD_getErrorName(unflushed)));
      }
      write_with_room(volume, draft, written, ByteView(frame).first(output.pos));
      written += output.pos;
    }
    progress.advance(block.size());
  }
}

void decompress(const File& copy, const std::function<void(ByteView)>& take) {
  const auto block = [&](uint64_t index) { return copy.read(index * kBlockBytes, kBlockBytes); };
  expand_blocks(copy.path().native(), block, take);
}

// None if it is damaged. It may be ahead of format.json, if a change of that was cut short.
std::optional<Format> spare_format(Volume& volume) {
  try {
    Format spare = read_format(volume.disk(), {volume.layout().backups()});
    return spare.volume_id == volume.format().volume_id ? std::optional(spare) : std::nullopt;
  } catch (const Error&) {
    return std::nullopt;
  }
}

}  // namespace

void expand_blocks(const std::string& name, const std::function<Bytes(uint64_t index)>& read_block,
                   const std::function<void(ByteView)>& take) {
  const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                     ZSTD_freeDCtx);
  Bytes pages(kBlockBytes);
  size_t expected = 1;
  Bytes block;
  for (uint64_t index = 0; !(block = read_block(index)).empty(); ++index) {
    for (ZSTD_inBuffer input{block.data(), block.size(), 0}; input.pos < input.size;) {
      ZSTD_outBuffer output{pages.data(), pages.size(), 0};
      expected = ZSTD_decompressStream(context.get(), &output, &input);
      if (ZSTD_isError(expected) != 0) {
        throw Damage(fmt::format("{} is damaged", name));
      }
      take(ByteView(pages).first(output.pos));
    }
  }
  if (expected != 0) {
    throw Damage(fmt::format("{} is cut short", name));
  }
}

// One lives at a time.
class SpareCopier {
 public:
  enum class Packs { kAsTheyAre, kSealed };

  SpareCopier(Volume& volume, Progress& progress)
      : volume_(volume), progress_(progress), turn_(volume.spare_copy_mutex_) {}

  OpenSpareCopy take(Packs packs = Packs::kAsTheyAre);

 private:
  SpareCopy write_copy(size_t twin, Packs packs);
  OpenSpareCopy add_copy(size_t twin, Packs packs);

  Volume& volume_;
  Progress& progress_;
  const Layout& layout_ = volume_.layout();
  Disk& disk_ = volume_.disk();
  const Lock<Mutex> turn_;
};

// Throws EAGAIN if another thread's fold comes between.
SpareCopy SpareCopier::write_copy(size_t twin, Packs packs) {
  File draft(disk_, layout_.backups() / "draft", O_WRONLY | O_CREAT | O_TRUNC);
  try {
    std::optional<int64_t> sealed_commit;
    Catalog::Still still(volume_.catalog(), [&] {
      if (packs == Packs::kSealed) {
        sealed_commit = volume_.commit_sealed();
      } else {
        volume_.commit_and_fold();
      }
    });
    refuse_if(sealed_commit.value_or(still.commit()) != still.commit(), EAGAIN);
    const int64_t taken_s = Timestamp::now().seconds;
    compress_catalog(volume_, still, draft, progress_);
    draft.sync();
    SpareCopy copy{path_for(layout_, still.commit(), taken_s, twin), still.commit(), taken_s};
    rename_durably(disk_, draft.path(), copy.path);
    return copy;
  } catch (...) {
    remove_file(disk_, draft.path());
    throw;
  }
}

OpenSpareCopy SpareCopier::add_copy(size_t twin, Packs packs) {
  SpareCopy copy;
  while (!runs_without(EAGAIN, [&] { copy = write_copy(twin, packs); })) {
    progress_.advance(0);
  }
  return {copy, File(disk_, copy.path, O_RDONLY)};
}

OpenSpareCopy SpareCopier::take(Packs packs) {
  make_directory_durably(disk_, layout_.backups());
  if (spare_format(volume_) != volume_.format()) {
    replace_file(disk_, layout_.spare_format(), as_bytes(encode_format(volume_.format())));
  }
  // A copy's name says which commit it holds, so a restored catalog must not number one again.
  if (const std::vector<SpareCopy> old = list_spare_copies(layout_); !old.empty()) {
    volume_.catalog().number_commits_after(old.front().commit);
  }
  OpenSpareCopy taken = add_copy(0, packs);
  if (list_spare_copies(layout_).size() < kCopiesKept) {
    add_copy(1, Packs::kAsTheyAre);
  }
  const std::vector<SpareCopy> copies = list_spare_copies(layout_);
  for (size_t i = kCopiesKept; i < copies.size(); ++i) {
    remove_file(disk_, copies[i].path);
  }
  return taken;
}

std::vector<SpareCopy> list_spare_copies(const Layout& layout) {
  std::vector<SpareCopy> copies;
  std::error_code missing;
  for (const auto& file : std::filesystem::directory_iterator(layout.backups(), missing)) {
    SpareCopy copy{file.path()};
    size_t twin = 0;
    if (std::sscanf(file.path().filename().c_str(), "catalog-%18" SCNd64 "-%18" SCNd64 "-%1zu",
                    &copy.commit, &copy.taken_s, &twin) == 3 &&
        copy.path == path_for(layout, copy.commit, copy.taken_s, twin)) {
      copies.push_back(copy);
    }
  }
  std::sort(copies.begin(), copies.end(), [](const SpareCopy& a, const SpareCopy& b) {
    return std::pair(a.commit, a.taken_s) > std::pair(b.commit, b.taken_s);
  });
  return copies;
}

void refresh_spare_copy(Volume& volume, Progress& progress) {
  SpareCopier copier(volume, progress);
  volume.commit();
  const std::vector<SpareCopy> copies = list_spare_copies(volume.layout());
  if (copies.size() < kCopiesKept ||
      copies.front().commit != volume.catalog().read()->counters.commits) {
    copier.take();
  }
}

OpenSpareCopy take_sealed_copy(Volume& volume, Progress& progress) {
  return SpareCopier(volume, progress).take(SpareCopier::Packs::kSealed);
}

std::vector<Path> find_damaged_spares(Volume& volume, Progress& progress) {
  std::vector<Path> damaged;
  if (exists(volume.layout().spare_format()) && !spare_format(volume)) {
    damaged.push_back(volume.layout().spare_format());
  }
  for (const SpareCopy& copy : list_spare_copies(volume.layout())) {
    try {
      // A newer copy may have just taken its place.
      runs_without(ENOENT, [&] {
        decompress(File(volume.disk(), copy.path, O_RDONLY),
                   [&](ByteView) { progress.advance(0); });
      });
    } catch (const Damage&) {
      damaged.push_back(copy.path);
    }
  }
  return damaged;
}

bool replace_spares(Volume& volume, const std::vector<Path>& damaged, Progress& progress) {
  SpareCopier copier(volume, progress);
  for (const Path& path : damaged) {
    remove_file(volume.disk(), path);
  }
  return runs_without(ENOSPC, [&] { copier.take(); });
}

void expand_spare_copy(Disk& disk, const SpareCopy& copy, const Path& target) {
  const File source(disk, copy.path, O_RDONLY);
  File catalog(disk, target, O_WRONLY | O_CREAT | O_TRUNC);
  uint64_t written = 0;
  decompress(source, [&](ByteView pages) {
    catalog.write(written, pages);
    written += pages.size();
  });
  catalog.sync();
}

}  // namespace dedupfs::store
