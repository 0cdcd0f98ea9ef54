#pragma once

#include "store/base/progress.h"
#include "store/packs/contents.h"
#include "store/remote/names.h"
#include "store/remote/vault.h"
#include "store/sqlite/database.h"

namespace dedupfs::store {

// The objects that a mirror has, but for its log. Sizes are of their plain bytes. One thread at a
// time may call.
class Holdings {
 public:
  Holdings(Vault& vault, Progress& progress);

  // Whether it is there, as far as its size tells, and is not known to be of no use.
  bool has(const std::string& name, uint64_t size_bytes);
  bool has(const Pack& pack) { return has(pack_object(pack.key()), pack.size_bytes); }

  void note_put(const std::string& name, uint64_t size_bytes);
  void note_damaged(const std::string& name);
  void note_removed(const std::string& name);

  // From now on, this is told of each that is noted as damaged.
  void report_damage_to(std::function<void(const std::string&)> tell) { tell_ = std::move(tell); }

  struct Object {
    std::string name;
    uint64_t size_bytes = 0;
    bool is_damaged = false;
  };

  // In the order of their names. `visit` may call the other methods.
  void for_each(const std::string& prefix, const std::function<void(const Object&)>& visit);

 private:
  Vault& vault_;
  Database scratch_;
  std::function<void(const std::string&)> tell_ = [](const std::string&) {};
};

// A pack as the mirror has it, with zeros for what has been altered. None if it is missing.
std::optional<Bytes> fetch_pack(Vault& vault, const PackKey& key, uint64_t size_bytes);

// A range of one. Throws Damage if it is not all there.
Bytes fetch_range(Vault& vault, const PackKey& key, uint64_t size_bytes, uint64_t begin,
                  uint64_t end);

// None if it cannot be read whole.
std::optional<std::vector<ContentsEntry>> fetch_contents(Vault& vault, const PackKey& key,
                                                         uint64_t size_bytes);

}  // namespace dedupfs::store
