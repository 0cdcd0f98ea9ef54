#include "store/packs/pack_writer.h"

namespace dedupfs::store {

void PackWriter::recover() {
  make_directory_durably(disk_, layout_.open_packs());
  for (const PackId id : list_open_packs(layout_)) {
    const std::optional<Pack> pack = catalog_.read()->packs.find(id);
    if (!pack) {
      remove_file(disk_, layout_.open_pack(id));
    } else if (pack->name) {
      sealed_.push_back(*pack);
    }
  }
  const std::vector<Pack> unsealed = catalog_.read()->packs.unsealed();
  for (const Pack& pack : unsealed) {
    full_.push_back(std::make_shared<OpenPack>(disk_, layout_, pack));
    unsealed_records_ += full_.back()->records();
    // Sealing restores its size, which is all that a check of the structure would see.
    if (full_.back()->is_damaged()) {
      catalog_.write()->packs.note_damaged(pack.id);
    }
  }
  packs_waiting_ = sealed_.size() + full_.size();
}

void PackWriter::append(const Record& record,
                        const std::function<void(Tables&, const Place&)>& note) {
  const Bytes encoded = encode_record(record);
  const std::lock_guard lock(mutex_);
  if (!current_ || !current_->takes_records()) {
    retire_current();
    start_pack();
  }
  has_unsynced_records_ = true;
  const Place place = current_->append(record, encoded);
  ++unsealed_records_;
  const Transaction transaction = catalog_.write();
  transaction->packs.extend(place.pack, place.length);
  note(*transaction, place);
}

void PackWriter::finish_pack() {
  const std::lock_guard lock(mutex_);
  retire_current();
}

void PackWriter::start_pack() {
  const PackId id = catalog_.write()->packs.new_id();
  has_unsynced_names_ = true;
  auto pack = std::make_shared<OpenPack>(disk_, layout_, id);
  catalog_.write()->packs.insert({.id = id});
  current_ = std::move(pack);
}

void PackWriter::retire_current() {
  if (current_) {
    full_.push_back(std::move(current_));
    ++packs_waiting_;
  }
}

void PackWriter::seal_full_packs() {
  std::unique_lock lock(mutex_);
  const std::deque<SharedPack> full = std::exchange(full_, {});
  lock.unlock();
  seal(full);
}

void PackWriter::seal_all(const std::unique_lock<std::mutex>& /*paused*/) {
  retire_current();
  seal(std::exchange(full_, {}));
}

void PackWriter::seal(const std::deque<SharedPack>& packs) {
  for (const SharedPack& open : packs) {
    Pack pack{.id = open->id()};
    open->seal(pack);
    unsealed_records_ -= open->records();
    const Transaction transaction = catalog_.write();
    pack.live_bytes = transaction->packs.get(pack.id).live_bytes;
    transaction->packs.update(pack);
    sealed_.push_back(pack);
  }
}

std::unique_lock<std::mutex> PackWriter::pause_and_sync() {
  // The first round lets appending go on, which leaves the second little to wait for.
  std::unique_lock lock(mutex_);
  for (const bool paused : {false, true}) {
    std::deque<SharedPack> packs = full_;
    if (std::exchange(has_unsynced_records_, false) && current_) {
      packs.push_back(current_);
    }
    const bool sync_names = std::exchange(has_unsynced_names_, false);
    if (!paused) {
      lock.unlock();
    }
    for (const SharedPack& pack : packs) {
      pack->sync();
    }
    if (sync_names) {
      sync_directory(disk_, layout_.open_packs());
    }
    if (!paused) {
      lock.lock();
    }
  }
  return lock;
}

void PackWriter::store_sealed_packs() {
  for (; !sealed_.empty(); sealed_.pop_front()) {
    const Pack& pack = sealed_.front();
    const Path file = layout_.open_pack(pack.id);
    // A file that someone deleted is damage, which reading and fsck report.
    if (std::filesystem::exists(file)) {
      storage_.put(pack.name.value(), file);
    }
    --packs_waiting_;
  }
}

}  // namespace dedupfs::store
