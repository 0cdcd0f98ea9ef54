#include "store/mirror/handover.h"

#include "store/base/digest.h"

namespace dedupfs::store {
namespace {

constexpr std::string_view kHandoverPrefix = "handover-";

Path handover_path(const Layout& layout, const std::string& token) {
  refuse_if(!from_hex(token), EINVAL);
  return layout.mirrors() / (std::string(kHandoverPrefix) + token);
}

}  // namespace

Handover::Handover(Disk& disk, const Path& store)
    : layout_{store},
      root_(disk, store, O_RDONLY | O_DIRECTORY),
      disk_(disk, root_.fd()),
      token_(random_hex(8)) {
  make_directory_durably(disk_, layout_.mirrors());
  hold_.emplace(layout_, [&] {
    for (const Path& file : list_directory(layout_.mirrors())) {
      if (file.filename().native().starts_with(kHandoverPrefix)) {
        remove_file(disk_, file);
      }
    }
  });
  const File empty(disk_, handover_path(layout_, token_), O_WRONLY | O_CREAT | O_EXCL);
}

Handover::~Handover() { disk_.unlink(handover_path(layout_, token_).c_str()); }

void Handover::write(Disk& disk, const Layout& layout, const std::string& token, ByteView bytes) {
  File(disk, handover_path(layout, token), O_WRONLY | O_TRUNC | O_NOFOLLOW).write(0, bytes);
}

Bytes Handover::read(Disk& disk, const Layout& layout, const std::string& token) {
  const File file(disk, handover_path(layout, token), O_RDONLY | O_NOFOLLOW);
  return file.read(0, file.size_bytes());
}

}  // namespace dedupfs::store
