#pragma once

namespace dedupfs {

// The order of locks: a thread takes only one that comes later than all that it holds.
enum class Rank {
  kRemount,      // MountFollower: one remount at a time
  kCommands,     // Service: shared by each command, and taken alone by a remount
  kScrub,        // Scrubs: one at a time
  kVisits,       // Visits: one at a time that takes a file's lock
  kRequests,     // Server: shared by each request, and taken alone by a remount
  kPageWrites,   // CachedPages: the order of a file's writes and written-back pages
  kPublisher,    // one copy of the catalog to a bucket at a time, across its requests
  kReclaimer,    // one run at a time; a change that finds the disk full takes it
  kHandles,      // the open files, across closing them all for a remount
  kOrphans,      // Lifetimes: one thread at a time removes them
  kContent,      // shared by each change to a file's bytes, and taken alone by a snapshot
  kClosedFiles,  // ActiveFiles: one thread at a time stores them
  kFile,         // ActiveFile: its runs and extents, across its I/O; of two, the lower inode first
  kAddress,      // Claims: a chunk's address, while it is encoded and stored
  kSketch,       // Claims: then its sketch's keys
  kWriteQueue,   // the order of a file's parcels, while their extents are entered
  kSpareCopy,    // one at a time
  kBucketLog,    // Lease: one entry at a time, across its requests
  kCommit,       // one at a time, across its syncs
  kOpenPack,     // PackWriter: an append, or a commit's last sync
  kSearch,       // a check's place in the catalog
  kParity,       // ParityDirectory: a pack's rebuilding, rewriting or removal
  kCatalog,      // a Reading or a Transaction
  kPageSearch,   // DatabaseFile: one search for damaged pages at a time
  kWalSync,      // a sync of the WAL, or the end of a fold
  kRoom,         // Volume: from looking for room until it is owed
  kTransfers,    // what is on its way to or from a bucket, and remote.json
  kPieces,       // PieceCache
  kFields,       // an object's own fields, where it calls a leaf
  kLeaf,         // the same, where it takes no other lock
};

}  // namespace dedupfs
