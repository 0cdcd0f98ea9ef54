#include "store/volume/upgrade.h"

namespace dedupfs::store {

// Opening it shows that it is sound enough, and keeps others out.
Features upgrade_volume(const Path& store, const VolumeOptions& options, Features wanted) {
  VolumeOptions reading = options;
  reading.access = Access::kReadOnly;
  Volume volume(store, reading);
  Format format = volume.format();
  require_writable(format, volume.layout());
  if (format.is_remote) {
    wanted.erase(kParityFeature);
  }
  std::erase_if(wanted,
                [&](const auto& feature) { return format.features.contains(feature.first); });
  if (options.access == Access::kReadOnly) {
    return wanted;
  }
  if (wanted.empty()) {
    sync_directory(volume.disk(), volume.layout().root);  // An earlier run may have ended here.
  } else {
    format.features.insert(wanted.begin(), wanted.end());
    write_format(volume.disk(), volume.layout(), format);
  }
  return wanted;
}

}  // namespace dedupfs::store
