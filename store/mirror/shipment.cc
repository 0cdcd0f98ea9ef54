#include "store/mirror/shipment.h"

#include <fmt/core.h>

#include <thread>

#include "store/base/worker_pool.h"
#include "store/publish/copy_upload.h"

namespace dedupfs::store {
namespace {

// Each has a pack in memory.
constexpr size_t kSenders = 4;

void for_each_part(const BucketCopy& copy,
                   const std::function<void(const CopyFile& file, uint64_t part)>& visit) {
  for (const CopyFile& file : copy.files()) {
    for (uint64_t part = 0; part < file.parts(); ++part) {
      visit(file, part);
    }
  }
}

}  // namespace

Shipment::Shipment(const Run& run, const Moment& moment)
    : run_(run),
      moment_(moment),
      plan_(moment.packs, run.last, run.holdings, run.vault, run.local, run.progress) {
  for (const Pack& pack : moment_.packs) {
    next_.add(pack_object(pack.key()));
  }
  if (moment_.lacks_chunks) {
    partial_.insert(PackId{0});  // They count as one pack.
  }
  for (const StandIn& stand_in : plan_.kept()) {
    add(stand_in);
  }
  for_each_part(copy_, [&](const CopyFile& file, uint64_t part) {
    next_.add(copy_object(file.stamp, part));
  });
  run_.outcome.has_changed = before_.copies != std::vector{copy_};
  run_.outcome.reused_bytes = plan_.found_bytes();
  run_.progress.expect(plan_.bytes_to_send());
}

BucketCopy Shipment::stamped_copy() {
  std::vector<CopyFile> chain = unstamped_files(moment_.chain);
  if (!run_.rules.is_dry_run) {
    return run_.admission.lease().begin_sending(std::move(chain));
  }
  for (CopyFile& file : chain) {
    file.stamp = before_.stamp_of(file).value_or(Stamp());
  }
  return BucketCopy::of(std::move(chain));
}

bool Shipment::lacks(const CopyFile& file, uint64_t part) {
  return !run_.holdings.has(copy_object(file.stamp, part), file.part_bytes(part));
}

void Shipment::forecast() {
  run_.outcome.sent_bytes = plan_.bytes_to_send();
  for_each_part(copy_, [&](const CopyFile& file, uint64_t part) {
    run_.outcome.sent_bytes += lacks(file, part) ? file.part_bytes(part) : 0;
  });
}

bool Shipment::needs(const std::string& object) const {
  const std::optional<PackKey> key = parse_pack_object(object);
  return next_.needed_until(object) == Inventory::kInUse || (key && plan_.is_source(*key));
}

bool Shipment::has_loss() {
  Bytes bytes;
  return !partial_.empty() || std::ranges::any_of(moment_.packs, [&](const Pack& pack) {
    run_.progress.advance(0);
    return !run_.holdings.has(pack) && !stood_in_.contains(pack.key()) &&
           !run_.local.read(pack, bytes);
  });
}

std::set<PackId> Shipment::send_packs() {
  send_whole_packs();
  for (const std::vector<Pack>& packs : {plan_.split(), broken_}) {
    for (const Pack& pack : packs) {
      if (!stood_in_.contains(pack.key())) {
        send_stand_in(pack);
      }
    }
  }
  return partial_;
}

void Shipment::send_whole_packs() {
  std::vector<Pack> packs = plan_.whole();
  std::erase_if(packs, [&](const Pack& pack) { return run_.holdings.has(pack); });
  broken_.clear();
  std::atomic<size_t> next = 0;
  Mutex mutex(Rank::kFields);
  WorkerPool(run_.local.proves() ? 1 : kSenders).repeat_on_each_thread([&] {
    const size_t i = next++;
    if (i >= packs.size()) {
      return false;
    }
    const std::string name = pack_object(packs[i].key());
    thread_local Bytes bytes;
    bytes.reserve(encrypted_size(std::max(packs[i].size_bytes, kFullPackBytes + kMiB)));
    const bool is_whole = run_.local.read(packs[i], bytes);
    if (is_whole) {
      run_.admission.lease().renew_if_old();
      bytes = run_.vault.encrypt(name, std::move(bytes));
      run_.vault.bucket().put_in_class(name, bytes);
    }
    const Lock lock(mutex);
    is_whole ? note_sent(name, packs[i].size_bytes) : broken_.push_back(packs[i]);
    run_.progress.advance(is_whole ? packs[i].size_bytes : 0);
    return true;
  });
}

void Shipment::send_stand_in(const Pack& pack) {
  Plan::Split split = plan_.split(pack);
  run_.admission.lease().renew_if_old();
  if (!split.rest.empty()) {
    const StandIn::Source& rest = split.stand_in.sources.back();
    const std::string name = pack_object(rest.key);
    run_.vault.bucket().put_in_class(name, run_.vault.encrypt(name, std::move(split.rest)));
    note_sent(name, rest.size_bytes);
    run_.progress.advance(rest.record_bytes);
  }
  put(mirror_object(split.stand_in.moves), std::move(split.moves));
  add(split.stand_in);
  if (split.stand_in.is_partial) {
    partial_.insert(pack.id);
  }
}

void Shipment::add(const StandIn& stand_in) {
  stood_in_.insert(stand_in.pack);
  next_.objects.erase(Inventory::key_of(pack_object(stand_in.pack)));
  next_.add(mirror_object(stand_in.moves));
  for (const StandIn::Source& source : stand_in.sources) {
    next_.add(pack_object(source.key));
  }
  next_.stand_ins.push_back(stand_in);
}

void Shipment::put(const std::string& name, Bytes content) {
  if (const uint64_t size_bytes = content.size(); !run_.holdings.has(name, size_bytes)) {
    run_.vault.put(name, std::move(content));
    note_sent(name, size_bytes);
  }
}

void Shipment::note_sent(const std::string& name, uint64_t size_bytes) {
  run_.holdings.note_put(name, size_bytes);
  run_.outcome.sent_bytes += run_.vault.stored_size(size_bytes);
  run_.outcome.replaced_objects += run_.last.needed_until(name) == Inventory::kInUse ? 1 : 0;
}

void Shipment::commit() {
  send_parts(
      run_.vault, copy_.files(), moment_.chain,
      [this](const CopyFile& file, uint64_t part) { return lacks(file, part); }, run_.progress,
      std::bind_front(&Shipment::note_sent, this));
  std::ranges::sort(next_.stand_ins, std::less(), &StandIn::pack);
  MirrorMark mark = before_.mirror.value();
  if (repeats_last_inventory()) {
    next_ = run_.last;
  } else {
    retire_the_rest();
    Bytes bytes = encode_inventory(next_);
    mark.inventory = sha256(bytes);
    sent_inventory_ = {mirror_object(*mark.inventory), bytes.size()};
    put(sent_inventory_->name, std::move(bytes));
  }
  if (run_.outcome.sent_bytes > 0) {
    require_all_there();
  }
  mark.at_s = run_.outcome.at_s = time_after(mark.at_s);
  mark.keep_days = run_.outcome.keep_days;
  run_.admission.lease().set_format(moment_.format);
  run_.admission.lease().record_keeping_all([&](RemoteState& state) {
    state.copies = {copy_};
    state.mirror = mark;
    state.sending.clear();
  });
}

// A state must be later than the one before, or no time would name that. It waits for the next
// second, so that the present one names this state.
int64_t Shipment::time_after(int64_t last_s) const {
  const int64_t at_s = run_.outcome.at_s;
  if (at_s > last_s || at_s < last_s - kClockSlackSeconds) {
    return at_s;
  }
  if (!run_.outcome.has_changed || before_.copies.empty()) {
    return last_s;
  }
  for (int waits = 0; waits < 100 && run_.rules.now_s() == last_s; ++waits) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return last_s + 1;
}

bool Shipment::repeats_last_inventory() const {
  return run_.has_read_last && next_.in_use() == run_.last.in_use() &&
         next_.stand_ins == run_.last.stand_ins;
}

// What no state has needed is left out, and so is deleted.
void Shipment::retire_the_rest() {
  const uint64_t last_serial = before_.confirmed.value().serial;
  for (const auto& [key, until] : run_.last.objects) {
    if (until >= run_.lowest_serial) {
      next_.objects.try_emplace(key, std::min(until, last_serial));
    }
  }
  if (const std::optional<Digest>& last = before_.mirror.value().inventory) {
    next_.objects.try_emplace(Inventory::key_of(mirror_object(*last)), last_serial);
  }
}

void Shipment::require_all_there() {
  Holdings now(run_.vault, run_.progress);
  run_.admission.lease().renew();
  const auto require = [&](const std::string& name, uint64_t size_bytes) {
    if (!now.has(name, size_bytes)) {
      throw Outage(describe_bad_object(name, "is not there, though it was sent or listed"));
    }
  };
  for (const Pack& pack : moment_.packs) {
    if (!stood_in_.contains(pack.key())) {
      require(pack_object(pack.key()), pack.size_bytes);
    }
  }
  for (const StandIn& stand_in : next_.stand_ins) {
    require(mirror_object(stand_in.moves), stand_in.moves_bytes);
    for (const StandIn::Source& source : stand_in.sources) {
      require(pack_object(source.key), source.size_bytes);
    }
  }
  for_each_part(copy_, [&](const CopyFile& file, uint64_t part) {
    require(copy_object(file.stamp, part), file.part_bytes(part));
  });
  if (sent_inventory_) {
    require(sent_inventory_->name, sent_inventory_->size_bytes);
  }
}

}  // namespace dedupfs::store
