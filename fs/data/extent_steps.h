#pragma once

#include "fs/node.h"
#include "store/catalog/catalog.h"

// A change to a range of any length is made in steps, each in a Transaction of its own, so that
// other files are not kept waiting. Each step leaves a file that would do after a crash. The caller
// saves the Inode.
namespace dedupfs::fs {

constexpr size_t kExtentsPerStep = 32;
constexpr uint64_t kRowsPerExtent = 3;
constexpr uint64_t kRowsPerStep = kRowsPerExtent * kExtentsPerStep;

// Returns whether the file has reached `size_bytes`, which may also be more than it had.
bool shorten_by_a_step(store::Tables& tables, Inode& inode, uint64_t size_bytes, size_t extents);

// Makes a hole from `begin` toward `end`, and returns how far it got.
uint64_t punch_a_step(store::Tables& tables, Inode& inode, uint64_t begin, uint64_t end,
                      size_t extents);

// Makes `target` share up to `length` bytes of `source`, and returns how many.
uint64_t share_a_step(store::Tables& tables, Node source, uint64_t source_offset, Inode& target,
                      uint64_t target_offset, uint64_t length);

}  // namespace dedupfs::fs
