#pragma once

#include "store/mirror/holdings.h"
#include "store/reclaim/proving.h"
#include "store/remote/inventory.h"
#include "store/remote/lease.h"

// Looking after what a mirror already has.
namespace dedupfs::store {

using ProvePack = std::function<PackProof(const Digest& name, ByteView pack)>;

// Reads each object, and notes those that are damaged or forged.
void verify_holdings(Vault& vault, Holdings& holdings, const ProvePack& prove, const Log& log,
                     Progress& progress);

// The same for just what holds this pack's records.
void verify_copy_of(Vault& vault, Holdings& holdings, const Pack& pack,
                    const std::vector<StandIn>& stand_ins, const Log& log);

// The same for just these files of catalog copies, if they are small. Many states stand on each.
void verify_small_copies(Vault& vault, Holdings& holdings, const std::vector<CopyFile>& files,
                         const Log& log);

// The same for a hundred lists of moves, from a place that `random` picks.
void verify_some_moves(Vault& vault, Holdings& holdings, const std::vector<StandIn>& stand_ins,
                       uint64_t random, const Log& log);

// How many of the objects that its states need are missing, or noted as damaged, with the entries
// that cannot be read.
uint64_t count_lost(Vault& vault, Holdings& holdings, const Inventory& inventory);

struct Pruning {
  Stamp newest;  // this entry stays, and those above it
  int64_t now_s = 0;
  uint32_t keep_days = 0;
  const Inventory& inventory;  // of that entry
  std::function<bool(const std::string& object)> is_spared;
};

// Deletes the states that were replaced more than that many days ago, and then what none of the
// others needs. Returns how many bytes that was. It ends at the first deletion that is refused.
uint64_t prune(Lease& lease, Vault& vault, Holdings& holdings, const Pruning& pruning,
               Progress& progress);

}  // namespace dedupfs::store
