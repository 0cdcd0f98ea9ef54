#include "store/mirror/favours.h"

#include "store/base/fields.h"
#include "store/check/catalog_check.h"
#include "store/reclaim/healing.h"
#include "store/reclaim/repack.h"
#include "store/reclaim/sweep.h"
#include "store/reclaim/taking_in.h"
#include "store/volume/parity_of.h"

namespace dedupfs::store {
namespace {

void append_packs(Bytes& bytes, const std::vector<Pack>& packs) {
  append_fields(bytes, uint64_t{packs.size()});
  for (const Pack& pack : packs) {
    append_fields(bytes, pack.id, pack.key().name, pack.size_bytes, pack.record_bytes);
  }
}

std::vector<Pack> take_packs(FieldReader& fields) {
  std::vector<Pack> packs;
  for (auto left = fields.take<uint64_t>(); left > 0; --left) {
    Pack& pack = packs.emplace_back();
    fields.read(pack.id, pack.name.emplace(), pack.size_bytes, pack.record_bytes);
  }
  return packs;
}

std::vector<Pack> sealed_packs(Volume& volume, const std::function<bool(const Pack&)>& is_wanted) {
  std::vector<Pack> packs;
  const auto next_after = [&](PackId id) { return volume.catalog().read()->packs.next(id); };
  for (auto pack = next_after({}); pack; pack = next_after(pack->id)) {
    if (pack->name && is_wanted(*pack)) {
      packs.push_back(*pack);
    }
  }
  return packs;
}

// A pack may die just after the commit, but keeps its row until the next. So only those that were
// dead before it are left out.
Bytes tell_moment(Volume& volume, bool is_fresh, Progress& progress) {
  const std::vector<Pack> dead =
      sealed_packs(volume, [](const Pack& pack) { return pack.live_bytes == 0; });
  const bool lacks_chunks = has_lost_chunk_rows(volume.catalog(), progress);
  std::vector<Pack> packs;
  const auto list_packs = [&] {
    packs = sealed_packs(volume, [&](const Pack& pack) {
      return !std::ranges::binary_search(dead, pack.id, {}, &Pack::id);
    });
  };
  const std::vector<OpenSpareCopy> chain = is_fresh
                                               ? take_sealed_copy(volume, progress, list_packs)
                                               : refresh_sealed_copy(volume, progress, list_packs);
  Bytes bytes;
  append_fields(bytes, chain.back().commit, chain.back().id,
                epoch_of(PackId{volume.catalog().read()->counters.next_pack}));
  append_packs(bytes, packs);
  std::erase_if(packs, [&](const Pack& pack) {
    return !volume.catalog().read()->packs.is_noted_damaged(pack.id);
  });
  append_packs(bytes, packs);
  append_fields(bytes, static_cast<uint8_t>(lacks_chunks));
  return bytes;
}

// The damage may lie in records that nothing needs, of which no scrub would take notice.
void mend_packs(Volume& volume, const std::vector<Pack>& packs, Progress& progress) {
  ParityDirectory& directory = *parity_of(volume);
  const bool may_be_forged = exists(volume.layout().distrust_marker());
  runs_without(ENOSPC, [&] { sweep_chunks(volume, progress); });
  for (const Pack& named : packs) {
    const std::optional<Pack> pack = volume.catalog().read()->packs.find(named.id);
    if (!pack || pack->live_bytes == 0) {
      continue;
    }
    heal_pack(volume, *pack);
    if (!directory.is_given_up(*pack) && (may_be_forged || !directory.examine(*pack).is_whole)) {
      volume.catalog().write(volume.catalog().owe())->packs.note_damaged(pack->id);
      if (volume.try_room({pack->live_bytes})) {
        runs_without(ENOSPC, [&] { repack(volume, *pack, Reach::kLocal, progress); });
      }
    }
    progress.advance(0);
  }
}

// A chunk that nothing needs would keep a lost pack in use.
Bytes tell_wants(Volume& volume, Progress& progress) {
  runs_without(ENOSPC, [&] { sweep_chunks(volume, progress); });
  std::vector<Pack> packs = volume.catalog().read()->packs.noted_damaged();
  std::erase_if(packs, [&](const Pack& pack) {
    progress.advance(0);
    return pack.live_bytes == 0 || (pack.name && parity_of(volume)->examine(pack).is_whole);
  });
  Bytes bytes;
  append_packs(bytes, packs);
  std::set<PackId> ids;
  std::vector<Digest> addresses;
  for (const Pack& pack : packs) {
    ids.insert(pack.id);
    const std::vector<Chunk> chunks = volume.catalog().read()->chunks.in_pack(pack.id);
    for (const Chunk& chunk : chunks) {
      if (chunk.is_needed() && !has_intact_record(volume, chunk)) {
        addresses.push_back(chunk.address);
      }
    }
    progress.advance(0);
  }
  append_fields(bytes, uint64_t{addresses.size()});
  for (const Digest& address : addresses) {
    append_fields(bytes, address);
  }
  for (const Pack& pack : sealed_packs(
           volume, [&](const Pack& one) { return one.live_bytes > 0 && !ids.contains(one.id); })) {
    append_fields(bytes, pack.key().name);
  }
  return bytes;
}

Bytes encode_proof(const PackProof& proof) {
  Bytes bytes;
  append_fields(bytes, uint64_t{proof.forged.size()});
  for (const uint64_t offset : proof.forged) {
    append_fields(bytes, offset);
  }
  for (const Digest& base : proof.lacking_bases) {
    append_fields(bytes, base);
  }
  return bytes;
}

}  // namespace

void do_favour(Volume& volume, Favour favour, const std::string& token, Progress& progress) {
  refuse_if(parity_of(volume) == nullptr, EINVAL,
            "mirrors are for a local volume, and this one is in a bucket");
  volume.catalog().require_writable();
  const Bytes question = Handover::read(volume.disk(), volume.layout(), token);
  Bytes answer;
  if (FieldReader fields(question); favour == Favour::kMend) {
    mend_packs(volume, take_packs(fields), progress);
  } else if (favour == Favour::kTakeIn) {
    take_in(volume, question, progress);
  } else if (favour == Favour::kProve) {
    answer = encode_proof(prove_pack(volume, question, progress));
  } else if (favour == Favour::kDamage) {
    answer = tell_wants(volume, progress);
  } else {
    answer = tell_moment(volume, favour == Favour::kFreshMoment, progress);
  }
  const Room room = volume.room_to_free({answer.size()});
  Handover::write(volume.disk(), volume.layout(), token, answer);
}

Bytes VolumeLine::ask(Favour favour, ByteView question) {
  handover_.write(question);
  ask_(favour, handover_.token());
  return handover_.read();
}

Moment VolumeLine::take_moment(bool is_fresh) {
  const Bytes answer = ask(is_fresh ? Favour::kFreshMoment : Favour::kMoment);
  FieldReader fields(answer);
  Moment moment{.format = read_format(disk(), layout())};
  SpareCopy last;
  fields.read(last.commit, last.id, moment.epoch);
  moment.packs = take_packs(fields);
  moment.damaged = take_packs(fields);
  moment.lacks_chunks = fields.take<uint8_t>() != 0;
  for (const Chain& chain : chains_of(list_copies(layout().backups()))) {
    if (chain.back().commit == last.commit && chain.back().id == last.id &&
        runs_without(ENOENT, [&] { moment.chain = open_copies(disk(), chain); })) {
      return moment;
    }
  }
  throw Error(EAGAIN, "the copies of the catalog change faster than they can be opened");
}

void VolumeLine::mend(const std::vector<Pack>& packs) {
  Bytes question;
  append_packs(question, packs);
  ask(Favour::kMend, question);
}

Wants VolumeLine::wants() {
  const Bytes answer = ask(Favour::kDamage);
  FieldReader fields(answer);
  Wants wants{take_packs(fields)};
  for (auto left = fields.take<uint64_t>(); left > 0; --left) {
    wants.chunks.push_back(fields.take<Digest>());
  }
  while (!fields.is_over()) {
    wants.others.push_back(fields.take<Digest>());
  }
  std::ranges::sort(wants.others);
  return wants;
}

PackProof VolumeLine::prove(ByteView pack) {
  const Bytes answer = ask(Favour::kProve, pack);
  FieldReader fields(answer);
  PackProof proof;
  for (auto left = fields.take<uint64_t>(); left > 0; --left) {
    proof.forged.push_back(fields.take<uint64_t>());
  }
  while (!fields.is_over()) {
    proof.lacking_bases.insert(fields.take<Digest>());
  }
  return proof;
}

void VolumeLine::give(ByteView pack_or_records) { ask(Favour::kTakeIn, pack_or_records); }

}  // namespace dedupfs::store
