#pragma once

#include <archive_entry.h>

#include "fs/transfer/tree_sink.h"
#include "tools/archive/pax_records.h"

// Between a Member and libarchive's description of it.
namespace dedupfs::tools {

// Throws EINVAL if it has what no file can have.
fs::Member member_of(archive_entry* entry, const PaxValues& values, Owners& owners);

// Fills a cleared entry.
void describe_member(const fs::Member& member, Owners& owners, archive_entry* entry);

// Call it on the headers that libarchive has made of that entry. It has no way to write some names
// of attributes and some times so that GNU tar understands them, so the entry has stand-ins for
// those.
void replace_stand_ins(const fs::Member& member, MutableByteView headers);

}  // namespace dedupfs::tools
