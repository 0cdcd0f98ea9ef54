#pragma once

#include <filesystem>

#include "store/base/bytes.h"
#include "store/base/error.h"
#include "store/disk/descriptor.h"
#include "store/disk/disk.h"

namespace dedupfs::store {

using Path = std::filesystem::path;

enum class Access { kReadOnly, kReadWrite };

// What was to be synced may be gone, even if a second try succeeds.
class FailedSync : public FailedCall {
 public:
  using FailedCall::FailedCall;
};

// Such a file cannot be read, replaced or removed until the filesystem below is repaired.
bool means_damaged_inode(int code);

// Whether that errno says that the disk cannot give a sector or an inode.
bool means_unreadable(int code);

// Whether the path leads to what is open.
bool leads_to(const Path& path, int fd);

// An open backing file. Any thread may call; failures throw an Error that names the file.
class File {
 public:
  File(Disk& disk, Path path, int flags);

  const Path& path() const { return path_; }
  int fd() const { return fd_.get(); }
  uint64_t size_bytes() const;
  bool is_unlinked() const;

  // Throws unless its path still leads to it.
  void require_in_place() const;

  // Reads fewer bytes than asked for only at the end of the file.
  size_t read_into(uint64_t offset, MutableByteView bytes) const;
  Bytes read(uint64_t offset, size_t length) const;

  // Has the disk start on a range, which the kernel then keeps in its cache.
  void start_reading(uint64_t begin, uint64_t end) const;
  void drop_from_cache(uint64_t begin, uint64_t end) const;

  // Leaves a sector that cannot be read as zeros, and then returns false.
  bool read_around_damage(uint64_t offset, MutableByteView bytes) const;

  void write(uint64_t offset, ByteView bytes);

  // Whether a sector that has failed takes these bytes durably, and gives them back. It goes past
  // the kernel's cache, so that a failure does not also fail the file's next sync.
  bool try_rewriting(uint64_t offset, ByteView sector) const;

  void resize(uint64_t size_bytes);

  // Lets the disk start on a range now, so that a later sync has little left to wait for.
  void start_writeback(uint64_t offset, uint64_t length);

  // Throws FailedSync.
  void sync();

 private:
  Disk* disk_;
  Path path_;
  Descriptor fd_;
};

// So that the next read tells what is on the disk. The file may be missing.
void drop_from_cache(const Path& path);

// Each returns whether it had anything to do. Neither is durable before sync_directory.
bool make_directory(Disk& disk, const Path& path);
bool remove_file(Disk& disk, const Path& path);

// Empty if it is missing. Any other failure throws.
std::vector<Path> list_directory(const Path& directory);

// For a listing that nothing depends on: empty after any failure.
std::vector<Path> list_if_readable(const Path& directory);

// Empties a directory of files, if it is there. That is not durable either.
void remove_files_in(Disk& disk, const Path& directory);

// Syncs its name even if it was there, since whoever made it may not have got so far.
void make_directory_durably(Disk& disk, const Path& path);

void rename_file(Disk& disk, const Path& from, const Path& to);
void sync_directory(Disk& disk, const Path& path);

// Takes the rename back if it cannot be made durable, so that nobody relies on the new name, and
// the next try starts over.
void rename_durably(Disk& disk, const Path& from, const Path& to);

// Durably gives `path` this content. A crash leaves the old content or the new.
void replace_file(Disk& disk, const Path& path, ByteView content);

// The room a file or a directory's own listing takes, as du counts it; 0 if it is missing.
uint64_t allocated_bytes(const Path& path);

}  // namespace dedupfs::store
