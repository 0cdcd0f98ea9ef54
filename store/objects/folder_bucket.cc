#include "store/objects/folder_bucket.h"

#include <fmt/core.h>

#include "store/base/digest.h"

namespace dedupfs::store {
namespace {

constexpr std::string_view kDraftMark = ".draft-";

bool is_draft(const std::string& name) { return name.find(kDraftMark) != std::string::npos; }

std::string folder_of(const std::string& name) { return name.substr(0, name.rfind('/') + 1); }

}  // namespace

void FolderBucket::configure(const BucketSettings& settings) {
  if (settings != BucketSettings{.bytes_per_second = settings.bytes_per_second}) {
    throw Error(EINVAL,
                failure("a profile, region, storage class or addressing is only for s3://"));
  }
  line_.up.set_rate(settings.bytes_per_second);
  line_.down.set_rate(settings.bytes_per_second);
}

void FolderBucket::prepare(const std::vector<std::string>& prefixes) {
  for (const std::string& folder : prefixes) {
    std::vector<std::string> drafts;
    const bool is_there = list_folder(folder, [&](const Entry& entry) {
      if (is_draft(entry.name)) {
        drafts.push_back(folder + entry.name);
      }
    });
    if (!is_there) {
      make_folder(folder);
    }
    for (const std::string& draft : drafts) {
      runs_without(EREMOTEIO, [&] { remove(draft); });
    }
  }
}

void FolderBucket::put(const std::string& name, ByteView content) {
  write(fmt::format("{}{}{}", name, kDraftMark, random_hex(8)), name, content);
}

std::optional<Bytes> FolderBucket::get(const std::string& name, uint64_t offset, size_t length) {
  std::optional<Bytes> bytes = read(name, offset, length);
  bool has_folders = false;
  if (!bytes) {
    list_folder("", [&](const Entry& entry) {
      has_folders |= entry.is_folder && entry.name != "lost+found";
    });
  }
  if (!bytes && !has_folders) {
    throw Outage(failure("it is empty or missing; is its disk mounted?"));
  }
  return bytes;
}

void FolderBucket::list(const std::string& prefix, const std::string& after, const Visit& visit) {
  const std::string folder = folder_of(prefix);
  std::vector<std::string> below;
  list_folder(folder, [&](const Entry& entry) {
    const std::string name = folder + entry.name;
    if (!name.starts_with(prefix) || name == "lost+found" || is_draft(name)) {
      return;
    }
    if (entry.is_folder && folder.empty()) {
      below.push_back(name + '/');
    } else {
      visit({name, entry.size_bytes});
    }
  });
  for (const std::string& inner : below) {
    list(inner, after, visit);
  }
}

std::string FolderBucket::failure(std::string_view cause) const {
  return fmt::format("cannot use {}: {}", location_.url(), cause);
}

}  // namespace dedupfs::store
