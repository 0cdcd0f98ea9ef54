#pragma once

#include "store/remote/state.h"
#include "store/remote/vault.h"
#include "store/volume/spare_copies.h"

// Sending a chain of backup/ to a bucket.
namespace dedupfs::store {

std::vector<CopyFile> unstamped_files(const std::vector<OpenSpareCopy>& spares);

// Sends the parts that it `lacks`, and returns their size. Throws Damage, before any part of it, if
// a file is not whole.
using LacksPart = std::function<bool(const CopyFile& file, uint64_t part)>;
using NoteSent = std::function<void(const std::string& object, uint64_t size_bytes)>;
uint64_t send_parts(
    Vault& vault, const std::vector<CopyFile>& files, const std::vector<OpenSpareCopy>& spares,
    const LacksPart& lacks, Progress& progress,
    const NoteSent& note_sent = [](const std::string&, uint64_t) {});

}  // namespace dedupfs::store
