#pragma once

#include "store/mirror/handover.h"
#include "store/reclaim/proving.h"
#include "store/volume/spare_copies.h"

// What the commands for mirrors ask of an open volume.
namespace dedupfs::store {

// Each takes its question from a Handover, and leaves its answer there.
enum class Favour {
  kMoment,       // commit, seal, and copy the catalog if it has changed; gives a Moment
  kFreshMoment,  // the same with a new copy in any case
  kMend,         // takes packs; heals them, or else moves out what can be read
  kDamage,       // gives Wants
  kTakeIn,       // takes a pack, or records end to end, and uses them for what is damaged
  kProve         // takes a pack; gives its forged records, and the bases that it lacks
};

// Has `do_favour` run, in this process or in the daemon.
using AskVolume = std::function<void(Favour favour, const std::string& token)>;

// The volume must be local, and take changes. Any thread may call.
void do_favour(Volume& volume, Favour favour, const std::string& token, Progress& progress);

// One commit, all of whose packs are sealed.
struct Moment {
  Format format;
  Epoch epoch{};  // of its highest ids
  std::vector<Pack> packs;
  std::vector<OpenSpareCopy> chain;
  std::vector<Pack> damaged;  // those of them that are noted as such
  bool lacks_chunks = false;  // whose packs are unknown
};

struct Wants {
  std::vector<Pack> packs;     // that are noted as damaged, and that parity cannot make whole
  std::vector<Digest> chunks;  // the addresses of those in them that cannot be read
  std::vector<Digest> others;  // the names of all other packs, sorted
};

// The command's side.
class VolumeLine {
 public:
  VolumeLine(Disk& disk, const Path& store, AskVolume ask)
      : handover_(disk, store), ask_(std::move(ask)) {}

  const Layout& layout() const { return handover_.layout(); }
  Disk& disk() { return handover_.disk(); }
  bool is_distrusted() const { return exists(layout().distrust_marker()); }

  // Throws EAGAIN if its copy was replaced before it could be opened.
  Moment take_moment(bool is_fresh);
  void mend(const std::vector<Pack>& packs);
  Wants wants();
  void give(ByteView pack_or_records);
  PackProof prove(ByteView pack);

 private:
  Bytes ask(Favour favour, ByteView question = {});

  Handover handover_;
  const AskVolume ask_;
};

}  // namespace dedupfs::store
