#include "store/publish/copy_upload.h"

#include "store/base/digest.h"

namespace dedupfs::store {
namespace {

// Gives the parts of a file that has been seen to be whole. A bad one that was uploaded would spoil
// each link that follows it, and pass for sound by its size.
class CheckedParts {
 public:
  CheckedParts(const File& file, Progress& progress) : file_(file) {
    Expander(file.path().native(), [this](uint64_t part) {
      Bytes bytes = read_unchecked(part);
      checksums_.push_back(checksum(bytes));
      return bytes;
    }).skip_to_end(progress);
  }

  Bytes read(uint64_t part) const {
    Bytes bytes = read_unchecked(part);
    if (part >= checksums_.size() || checksum(bytes) != checksums_[part]) {
      throw Damage(file_.path().native() + " did not read the same twice");
    }
    return bytes;
  }

 private:
  Bytes read_unchecked(uint64_t part) const {
    const uint64_t begin = std::min(part * CopyFile::kPartBytes, size_bytes_);
    return file_.read(begin, std::min(CopyFile::kPartBytes, size_bytes_ - begin));
  }

  const File& file_;
  const uint64_t size_bytes_ = file_.size_bytes();
  std::vector<uint64_t> checksums_;
};

}  // namespace

std::vector<CopyFile> unstamped_files(const std::vector<OpenSpareCopy>& spares) {
  std::vector<CopyFile> files;
  files.reserve(spares.size());
  for (const OpenSpareCopy& spare : spares) {
    files.push_back({{}, spare.commit, spare.taken_s, spare.file.size_bytes(), spare.id});
  }
  return files;
}

uint64_t send_parts(Vault& vault, const std::vector<CopyFile>& files,
                    const std::vector<OpenSpareCopy>& spares, const LacksPart& lacks,
                    Progress& progress, const NoteSent& note_sent) {
  std::vector<std::pair<size_t, uint64_t>> missing;
  uint64_t missing_bytes = 0;
  for (size_t i = 0; i < files.size(); ++i) {
    for (uint64_t part = 0; part < files[i].parts(); ++part) {
      if (lacks(files[i], part)) {
        missing.emplace_back(i, part);
        missing_bytes += files[i].part_bytes(part);
      }
    }
  }
  progress.expect(missing_bytes);
  std::map<size_t, CheckedParts> checked;
  for (const auto& [i, part] : missing) {
    const CheckedParts& parts = checked.try_emplace(i, spares[i].file, progress).first->second;
    vault.put(copy_object(files[i].stamp, part), parts.read(part));
    note_sent(copy_object(files[i].stamp, part), files[i].part_bytes(part));
    progress.advance(files[i].part_bytes(part));
  }
  return missing_bytes;
}

}  // namespace dedupfs::store
