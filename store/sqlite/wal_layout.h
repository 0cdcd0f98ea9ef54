#pragma once

#include <optional>
#include <set>

#include "store/disk/file.h"

// The bytes of SQLite's WAL, and the one thing that we add to them.
namespace dedupfs::store {

constexpr size_t kPageBytes = 4096;
constexpr size_t kWalHeaderBytes = 32;
constexpr size_t kFrameHeaderBytes = 24;
constexpr size_t kFrameBytes = kFrameHeaderBytes + kPageBytes;

bool ends_commit(ByteView frame_header);
uint64_t offset_in_database(ByteView frame_header);

// How much of the file a recovery would use: up to the last commit whose checksums hold.
uint64_t committed_bytes(const File& wal);

// The offsets in the database of the pages that it has frames for.
std::set<uint64_t> logged_pages(const File& wal);

// During a fold, the database file has pages of two commits, and only the whole log mends that.
// SQLite takes a damaged frame for the log's end, and would go on with the mixture. So a fold
// leaves a mark that says how long its log is.
struct FoldMark {
  static constexpr size_t kEncodedBytes = kWalHeaderBytes + 2 * sizeof(uint64_t);

  // None if the bytes are no mark.
  static std::optional<FoldMark> decode(ByteView bytes);
  Bytes encode() const;

  Bytes wal_header;
  uint64_t log_bytes = 0;
  bool is_finished = false;  // The database file has all of the log, durably.
};

// While a fold is under way, the WAL's file ends in its mark. Neither of these syncs.
void mark_fold(File& wal, const FoldMark& mark);
void unmark_fold(File& wal);

// Repeats the write, if the file ends as that would have left it.
void unmark_fold_again(File& wal);

// None if its place cannot be read.
std::optional<bool> is_marked(const File& wal);

// Throws Damage if a recovery would stop short of the mark in the WAL, or of one that was kept
// apart from it.
void require_marked_log_whole(const std::optional<File>& wal, const std::optional<FoldMark>& kept);

}  // namespace dedupfs::store
