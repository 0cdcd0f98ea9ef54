#include "fs/fuse/listings.h"

namespace dedupfs::fs::fuse {

uint64_t Listings::open(Listing& listing) {
  const Lock lock(mutex_);
  listing.is_cached =
      listing.is_cached && cached_directories_.insert(listing.directory.serial()).second;
  listings_.emplace(next_id_, listing);
  return next_id_++;
}

Listing Listings::get(uint64_t id) {
  const Lock lock(mutex_);
  return listings_.at(id);
}

void Listings::restart(uint64_t id, int64_t end) {
  const Lock lock(mutex_);
  listings_.at(id).end = end;
}

void Listings::release(uint64_t id) {
  const Lock lock(mutex_);
  const Listing listing = listings_.extract(id).mapped();
  if (listing.is_cached) {
    cached_directories_.erase(listing.directory.serial());
  }
}

}  // namespace dedupfs::fs::fuse
