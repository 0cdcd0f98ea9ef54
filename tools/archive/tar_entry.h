#pragma once

#include <archive_entry.h>

#include "fs/transfer/tree_sink.h"
#include "tools/archive/pax_records.h"

// Between a Member and libarchive's description of it.
namespace dedupfs::tools {

// Throws EINVAL if it has what no file can have.
fs::Member member_of(archive_entry* entry, const PaxValues& values, Owners& owners);

// Fills a cleared entry, but for what `complete_headers` adds.
void describe_member(const fs::Member& member, Owners& owners, archive_entry* entry);

// Takes the headers that libarchive has made of that entry. It writes some names of attributes,
// ACLs, times and paths of sparse files so that GNU tar gets others back, so we write those
// records.
Bytes complete_headers(const fs::Member& member, Owners& owners, ByteView headers);

}  // namespace dedupfs::tools
