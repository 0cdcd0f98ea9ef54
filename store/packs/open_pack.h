#pragma once

#include <atomic>

#include "store/catalog/chunk_table.h"
#include "store/disk/layout.h"
#include "store/disk/room.h"
#include "store/packs/contents.h"

namespace dedupfs::store {

// No pack is larger: one is full long before, and then takes no more than a chunk.
constexpr uint64_t kMaxPackBytes = 64 * kMiB;

// A pack is sealed once it has grown to either.
constexpr uint64_t kFullPackBytes = 16 * kMiB;
constexpr size_t kFullPackRecords = 16384;

// Whether a sealed pack has come to that part of either.
inline bool is_full_pack(uint64_t size_bytes, uint64_t contents_bytes, uint64_t divisor = 1) {
  return size_bytes >= kFullPackBytes / divisor ||
         contents_bytes >= kFullPackRecords * ContentsEntry::kEncodedBytes / divisor;
}

std::vector<PackId> list_open_packs(const Layout& layout);

// A pack file in chunks/open/. One thread at a time may use it, except that any may `sync`.
class OpenPack {
 public:
  // Starts an empty pack.
  OpenPack(Disk& disk, const Layout& layout, PackId id);

  // Takes up a pack that a crash left unsealed. Bytes past its committed records are dropped.
  OpenPack(Disk& disk, const Layout& layout, const Pack& pack);

  PackId id() const { return id_; }

  // What sealing it will write, which an unmount and the mount after a crash must find room for.
  Debt debt() const { return {contents_.size() * ContentsEntry::kEncodedBytes}; }

  // Whether some committed record was not intact when it was taken up.
  bool is_damaged() const { return is_damaged_; }

  // False once it is full, or if someone has deleted its file.
  bool takes_records() const;
  bool is_mostly_raw() const;  // of what a full one holds

  Place append(ByteView encoded);
  // Throws if its newest records have gone into a file that has been moved or deleted.
  void sync();

  // Writes the table of contents, syncs, and gives `pack` its name and size.
  void seal(Pack& pack);

 private:
  const PackId id_;
  File file_;
  uint64_t record_bytes_ = 0;
  uint64_t written_back_bytes_ = 0;
  std::vector<ContentsEntry> contents_;
  bool is_damaged_ = false;
  std::atomic<bool> has_new_records_ = false;
};

}  // namespace dedupfs::store
