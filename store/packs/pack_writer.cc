#include "store/packs/pack_writer.h"

#include <cassert>

namespace dedupfs::store {

void PackWriter::recover() {
  const Lock lock(mutex_);
  make_directory_durably(disk_, layout_.open_packs());
  for (const PackId id : list_open_packs(layout_)) {
    const std::optional<Pack> pack = catalog_.read()->packs.find(id);
    if (!pack && catalog_.read()->packs.keeps_any_for_repair()) {
      // The last repair may have missed it, and lost its row. Or it was never committed, and then
      // its chunks' ids must not be given out again.
      const Transaction transaction = catalog_.write(catalog_.owe());
      transaction->counters.next_pack = std::max(transaction->counters.next_pack, number(id) + 1);
      transaction->counters.next_chunk += 2 * kFullPackRecords;
      transaction.touch();
    } else if (!pack) {
      remove_file(disk_, layout_.open_pack(id));
    } else if (pack->name) {
      sealed_.push_back({*pack});
    }
  }
  const std::vector<Pack> unsealed = catalog_.read()->packs.unsealed();
  for (const Pack& pack : unsealed) {
    const SharedPack open(new Unsealed{OpenPack(disk_, layout_, pack), catalog_.owe({})});
    open->room.set(open->pack.debt());
    // Sealing restores its size, which is all that a check of the structure would see.
    if (open->pack.is_damaged()) {
      catalog_.write(open->room)->packs.note_damaged(pack.id);
    }
    full_.push_back(open);
  }
  packs_waiting_ = sealed_.size() + full_.size();
}

PackWriter::Appended::Appended(PackWriter& writer, Room& room, ByteView encoded_record)
    : lock_(writer.mutex_),
      place_(writer.append(room, encoded_record)),
      transaction_(writer.catalog_.write(room)) {
  transaction_->packs.extend(place_.pack, place_.length);
}

Place PackWriter::append(Room& room, ByteView encoded) {
  if (!current_ || !current_->pack.takes_records()) {
    retire_current();
    start_pack(room);
  }
  has_unsynced_records_ = true;
  const Place place = current_->pack.append(encoded);
  current_->room.set(current_->pack.debt());
  room.spend({encoded.size() + ContentsEntry::kEncodedBytes});
  return place;
}

void PackWriter::finish_pack() {
  const Lock lock(mutex_);
  retire_current();
}

void PackWriter::start_pack(Room& room) {
  const PackId id = catalog_.write(room)->packs.new_id();
  has_unsynced_names_ = true;
  SharedPack open(new Unsealed{OpenPack(disk_, layout_, id), room.another({})});
  catalog_.write(room)->packs.insert({.id = id});
  current_ = std::move(open);
}

void PackWriter::retire_current() {
  if (current_) {
    full_.push_back(std::move(current_));
    ++packs_waiting_;
  }
}

void PackWriter::seal_full_packs() {
  Lock lock(mutex_);
  const std::deque<SharedPack> full = std::exchange(full_, {});
  lock.unlock();
  seal(full);
}

void PackWriter::seal(const std::deque<SharedPack>& packs) {
  for (const SharedPack& open : packs) {
    Pack pack{.id = open->pack.id()};
    open->pack.seal(pack);
    open->room.set({});
    const Transaction transaction = catalog_.write(open->room);
    pack.live_bytes = transaction->packs.get(pack.id).live_bytes;
    transaction->packs.update(pack);
    sealed_.push_back({pack, open->pack.is_mostly_raw()});
  }
}

// The first sync lets appending go on, which leaves the second little to wait for.
void PackWriter::sync_and_write_batch(bool seals_all, bool folds) {
  const Lock lock(mutex_);
  {
    const std::function<void()> sync = take_unsynced();
    const Unlock appending(mutex_);
    sync();
  }
  take_unsynced()();
  if (seals_all) {
    retire_current();
    seal(std::exchange(full_, {}));
  }
  assert(!has_unsynced_records_ && !has_unsynced_names_);
  // A pack that has moved should be known without the WAL. If that were lost, the ids in the pack
  // would be given out again.
  using enum Catalog::Fold;
  catalog_.write_batch(folds ? kNow : sealed_.empty() ? kWhenDue : kUnlessStill);
}

std::function<void()> PackWriter::take_unsynced() {
  std::deque<SharedPack> packs = full_;
  if (std::exchange(has_unsynced_records_, false) && current_) {
    packs.push_back(current_);
  }
  return [this, packs, syncs_names = std::exchange(has_unsynced_names_, false)] {
    for (const SharedPack& open : packs) {
      open->pack.sync();
    }
    if (syncs_names) {
      sync_directory(disk_, layout_.open_packs());
    }
  };
}

void PackWriter::store_sealed_packs() {
  for (; !sealed_.empty(); sealed_.pop_front()) {
    const auto& [pack, is_mostly_raw] = sealed_.front();
    const Path file = layout_.open_pack(pack.id);
    // A file that someone deleted is damage, which reading and fsck report.
    if (std::filesystem::exists(file)) {
      storage_.put(pack.name.value(), file);
    }
    // What does not compress fills memory fastest, and is seldom the base of a delta.
    if (is_mostly_raw) {
      storage_.let_go(pack, 0, pack.size_bytes);
    }
    --packs_waiting_;
  }
}

}  // namespace dedupfs::store
