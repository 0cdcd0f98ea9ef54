#include "store/mirror/plan.h"

namespace dedupfs::store {
namespace {

constexpr uint64_t kSparsestShare = 4;

// Gathers a stand-in, record by record in the order of their offsets.
class SplitDraft {
 public:
  explicit SplitDraft(const Pack& pack) : split_{{.pack = pack.key()}} {}

  void note_loss() { split_.stand_in.is_partial = true; }

  void take(const ContentsEntry& entry, const StandIn::Source& source, uint32_t source_offset) {
    std::vector<StandIn::Source>& sources = split_.stand_in.sources;
    const auto [known, is_new] =
        indexes_.try_emplace(source.key, static_cast<uint32_t>(sources.size()));
    if (is_new) {
      sources.push_back(source);
    }
    sources[known->second].taken_bytes += entry.length;
    add({entry.offset, entry.length, known->second, source_offset});
  }

  void send(ContentsEntry entry, ByteView record) {
    const auto offset = static_cast<uint32_t>(split_.rest.size());
    add({std::exchange(entry.offset, offset), entry.length, kRest, offset});
    rest_entries_.push_back(entry);
    append(split_.rest, record);
  }

  Plan::Split finish() {
    StandIn& stand_in = split_.stand_in;
    if (const uint64_t record_bytes = split_.rest.size(); record_bytes > 0) {
      for (Move& move : moves_) {
        move.source = std::min(move.source, static_cast<uint32_t>(stand_in.sources.size()));
      }
      const Bytes contents = encode_contents(rest_entries_);
      append(split_.rest, contents);
      stand_in.sources.push_back({{sha256(contents), stand_in.pack.epoch},
                                  split_.rest.size(),
                                  record_bytes,
                                  record_bytes});
    }
    split_.moves = encode_moves(stand_in.pack, moves_);
    stand_in.moves = sha256(split_.moves);
    stand_in.moves_bytes = split_.moves.size();
    return std::move(split_);
  }

 private:
  static constexpr uint32_t kRest = UINT32_MAX;

  void add(const Move& move) {
    Move* last = moves_.empty() ? nullptr : &moves_.back();
    if (last != nullptr && last->source == move.source &&
        last->offset + last->length == move.offset &&
        last->source_offset + last->length == move.source_offset) {
      last->length += move.length;
    } else {
      moves_.push_back(move);
    }
  }

  Plan::Split split_;
  std::map<PackKey, uint32_t> indexes_;
  std::vector<Move> moves_;
  std::vector<ContentsEntry> rest_entries_;
};

std::optional<ByteView> intact_record(ByteView pack, const ContentsEntry& entry) {
  const ByteView rest = pack.subspan(std::min<size_t>(entry.offset, pack.size()));
  const ByteView record = rest.first(std::min<size_t>(entry.length, rest.size()));
  return decode_record(record) && contents_entry(record, entry.offset) == entry
             ? std::optional(record)
             : std::nullopt;
}

}  // namespace

Plan::Plan(const std::vector<Pack>& packs, const Inventory& last, Holdings& holdings, Vault& vault,
           LocalPacks& local, Progress& progress)
    : holdings_(holdings), vault_(vault), local_(local), progress_(progress), records_(R"(
    CREATE TABLE records (
      address BLOB, checksum INTEGER, source INTEGER, offset INTEGER,
      PRIMARY KEY (address, checksum, source)
    ) WITHOUT ROWID)") {
  std::map<PackKey, const StandIn*> ended;
  for (const StandIn& stand_in : last.stand_ins) {
    ended[stand_in.pack] = &stand_in;
  }
  std::vector<Pack> lacking;
  std::map<PackKey, Pack> replaced;
  for (const Pack& pack : packs) {
    names_.push_back(pack.key().name);
    if (holdings_.has(pack)) {
      continue;
    }
    if (const auto old = ended.find(pack.key()); old != ended.end() && is_sound(*old->second)) {
      kept_.push_back(*old->second);
      replaced[pack.key()] = pack;
      ended.erase(old);
    } else {
      lacking.push_back(pack);
    }
  }
  std::ranges::sort(names_);
  if (lacking.empty() && ended.empty()) {
    return;
  }

  // Records can have come only from packs that the volume has given up since the last run, or from
  // their sources. Each of the others would cost a request.
  std::set<PackKey> passed_over;
  for (const StandIn& stand_in : kept_) {
    for (const StandIn::Source& source : stand_in.sources) {
      passed_over.insert(source.key);
    }
  }
  for (const auto& [pack, stand_in] : ended) {
    for (const StandIn::Source& source : stand_in->sources) {
      passed_over.erase(source.key);
    }
  }
  holdings_.for_each(kPacksPrefix, [&](const Holdings::Object& object) {
    const PackKey key = parse_pack_object(object.name).value();
    if (!lacking.empty() && !passed_over.contains(key) &&
        last.needed_until(object.name).value_or(Inventory::kInUse) == Inventory::kInUse) {
      offer(key, object.size_bytes);
    }
  });
  drop_sparse_sources(lacking, replaced);
  for (const Pack& pack : lacking) {
    const uint64_t found_bytes =
        visit_found(pack, [&](const StandIn::Source& source) { used_.insert(source.key); });
    (found_bytes > 0 ? split_ : whole_).push_back(pack);
    lacking_bytes_ += found_bytes > 0 ? pack.record_bytes : pack.size_bytes;
    found_bytes_ += found_bytes;
  }
}

bool Plan::is_sound(const StandIn& stand_in) {
  return !stand_in.is_partial &&
         holdings_.has(mirror_object(stand_in.moves), stand_in.moves_bytes) &&
         std::ranges::all_of(stand_in.sources, [&](const StandIn::Source& source) {
           return holdings_.has(pack_object(source.key), source.size_bytes);
         });
}

void Plan::offer(const PackKey& key, uint64_t size_bytes) {
  if (std::ranges::binary_search(names_, key.name) || offered_.contains(key) ||
      !holdings_.has(pack_object(key), size_bytes)) {
    return;
  }
  offered_.insert(key);
  StandIn::Source source{key, size_bytes};
  for (const ContentsEntry& entry :
       fetch_contents(vault_, key, size_bytes).value_or(std::vector<ContentsEntry>())) {
    records_.run("INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?)", entry.address, entry.checksum,
                 sources_.size(), entry.offset);
    source.record_bytes += entry.length;
  }
  sources_.push_back(source);
  progress_.advance(0);
}

// The checksum covers all of a record, its id and its base too.
std::optional<Plan::Found> Plan::find(const ContentsEntry& entry) const {
  Rows rows =
      records_.query("SELECT source, offset FROM records WHERE address = ? AND checksum = ?",
                     entry.address, entry.checksum);
  for (Found found; rows.next();) {
    rows.read(found.source, found.offset);
    if (!sparse_.contains(sources_[found.source].key)) {
      return found;
    }
  }
  return std::nullopt;
}

// Gives each record's source, with its length as `taken_bytes`, and returns their sum.
uint64_t Plan::visit_found(const Pack& pack,
                           const std::function<void(const StandIn::Source&)>& visit) {
  if (sources_.empty()) {
    return 0;
  }
  uint64_t found_bytes = 0;
  for (const ContentsEntry& entry : local_.contents(pack).entries) {
    if (const std::optional<Found> found = find(entry)) {
      StandIn::Source source = sources_[found->source];
      found_bytes += source.taken_bytes = entry.length;
      visit(source);
    }
  }
  progress_.advance(0);
  return found_bytes;
}

void Plan::drop_sparse_sources(std::vector<Pack>& lacking,
                               const std::map<PackKey, Pack>& replaced) {
  std::map<PackKey, StandIn::Source> uses;
  const auto count = [&](const StandIn::Source& source) {
    if (const auto [use, is_new] = uses.try_emplace(source.key, source); !is_new) {
      use->second.taken_bytes += source.taken_bytes;
    }
  };
  for (const StandIn& stand_in : kept_) {
    std::ranges::for_each(stand_in.sources, count);
  }
  for (const Pack& pack : lacking) {
    visit_found(pack, count);
  }
  for (const auto& [key, use] : uses) {
    if (use.taken_bytes * kSparsestShare < use.record_bytes) {
      sparse_.insert(key);
    }
  }
  std::erase_if(kept_, [&](const StandIn& stand_in) {
    const auto is_sparse = [&](const StandIn::Source& one) { return sparse_.contains(one.key); };
    if (std::ranges::none_of(stand_in.sources, is_sparse)) {
      return false;
    }
    lacking.push_back(replaced.at(stand_in.pack));
    for (const StandIn::Source& source : stand_in.sources) {
      offer(source.key, source.size_bytes);
    }
    return true;
  });
}

Plan::Split Plan::split(const Pack& pack) {
  const LocalPacks::Contents contents = local_.contents(pack);
  SplitDraft draft(pack);
  if (!contents.is_complete) {
    draft.note_loss();
  }
  std::optional<Bytes> bytes;
  for (const ContentsEntry& entry : contents.entries) {
    if (const std::optional<Found> found = find(entry)) {
      draft.take(entry, sources_[found->source], found->offset);
      continue;
    }
    if (!bytes) {
      local_.read(pack, bytes.emplace());
    }
    if (const std::optional<ByteView> record = intact_record(*bytes, entry)) {
      draft.send(entry, *record);
    } else {
      draft.note_loss();
    }
  }
  return draft.finish();
}

}  // namespace dedupfs::store
