#pragma once

#include <optional>

#include "store/disk/store_lock.h"

namespace dedupfs::store {

// A file in STORE through which a command and an open volume pass what is too large for a message.
// For as long as it lives, the volume removes no pack unless its disk is full.
//
// A mirror's work is done by the command, so that it has the user's keys, mounts and rights, and so
// that a disk or a server that hangs cannot hold up the daemon.
class Handover : Immovable {
 public:
  Handover(Disk& disk, const Path& store);
  ~Handover();

  const Layout& layout() const { return layout_; }
  Disk& disk() { return disk_; }
  const std::string& token() const { return token_; }

  void write(ByteView bytes) { write(disk_, layout_, token_, bytes); }
  Bytes read() { return read(disk_, layout_, token_); }

  // The volume's side. They throw ENOENT unless that token's command sees the same STORE.
  static void write(Disk& disk, const Layout& layout, const std::string& token, ByteView bytes);
  static Bytes read(Disk& disk, const Layout& layout, const std::string& token);

 private:
  const Layout layout_;
  const File root_;
  OwnersDisk disk_;
  const std::string token_;
  std::optional<PackHold> hold_;
};

}  // namespace dedupfs::store
