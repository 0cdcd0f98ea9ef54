#include "tools/control/client.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

#include "tools/common/mount_health.h"
#include "tools/common/terminal.h"
#include "tools/control/service.h"

namespace dedupfs::tools {
namespace {

class MountClient : public Client {
 public:
  MountClient(Mount mount, store::Access access) : mount_(std::move(mount)), access_(access) {
    require_answer(mount_);
    directory_ =
        store::Descriptor(::open(mount_.mountpoint.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!directory_) {
      throw_errno("open", mount_.mountpoint.native());
    }
  }

  Path store() const override { return mount_.store; }

  // These calls always fail. If one does not even reach the daemon, that will say what it lacks.
  void show(const Path& path, store::Access access) override {
    const std::string name = std::string(fs::fuse::kPassAttribute) + token_;
    ::lgetxattr(path.c_str(), name.c_str(), nullptr, 0);
    if (access == store::Access::kReadWrite) {
      ::lsetxattr(path.c_str(), name.c_str(), "", 0, 0);
    }
  }

 private:
  static std::string new_token() {
    std::array<uint8_t, 16> bytes{};
    store::fill_random(bytes);
    return store::to_hex(bytes);
  }

  std::string take_token() override {
    show(mount_.mountpoint, access_);
    return std::exchange(token_, new_token());
  }

  std::string exchange(const std::string& frame) override {
    fs::fuse::ControlMessage message{.length = static_cast<uint32_t>(frame.size())};
    frame.copy(message.text.data(), message.text.size());
    if (::ioctl(directory_.get(), fs::fuse::kControlIoctl, &message) == 0) {
      return {message.text.data(), std::min<size_t>(message.length, message.text.size())};
    }
    if (errno == EPERM) {
      throw Error(EPERM, fmt::format("only root and the owner of the volume on {} may do this",
                                     mount_.mountpoint.native()));
    }
    throw_errno("talk to the mount on", mount_.mountpoint.native());
  }

  const Mount mount_;
  const store::Access access_;
  std::string token_ = new_token();
  store::Descriptor directory_;
};

class StoreClient : public Client {
 public:
  StoreClient(Path store, store::Access access, const Log& log, const store::RemoteOptions& remote)
      : store_(std::move(store)),
        filesystem_(store_, {.volume = {.access = access, .log = log, .remote = remote},
                             .atime_rule = fs::AtimeRule::kNever,
                             .has_upkeep = false}) {}

  Path store() const override { return resolve(store_); }
  void finish() override { filesystem_.close(); }

 private:
  std::string exchange(const std::string& frame) override {
    return service_.calls().exchange({frame});
  }

  const Path store_;
  fs::Filesystem filesystem_;
  Service service_{filesystem_};
};

}  // namespace

Json Client::ask(Json request, const std::string& label) {
  if (const std::string token = take_token(); !token.empty()) {
    request["pass"] = token;
  }
  const std::string text = encode_message(std::move(request));
  std::string_view unsent = text;
  std::string received;
  ProgressBar progress(label);
  for (Frame::Header last{.has_more = 1}; last.has_more != 0;) {
    const std::string_view part = unsent.substr(0, Frame::kMaxPartBytes);
    unsent.remove_prefix(part.size());
    const Frame frame =
        Frame::decode(exchange(Frame{{last.call, !unsent.empty()}, std::string(part)}.encode()));
    received += frame.part;
    last = frame.header;
    progress.show(last.done_bytes, last.total_bytes);
  }
  Json reply = decode_message(received);
  if (reply.contains("error")) {
    throw Error(reply.at("errno"), reply.at("error"));
  }
  return reply;
}

std::unique_ptr<Client> connect_to_mount(const Path& mountpoint, store::Access access) {
  wake_automount(mountpoint);
  return std::make_unique<MountClient>(mount_on(mountpoint), access);
}

std::unique_ptr<Client> connect(const Path& path, store::Access access, const Log& log,
                                const store::RemoteOptions& remote) {
  wake_automount(path);
  const Path resolved = resolve(path);
  if (const std::optional<Mount> mount = live_mount_of(resolved)) {
    return std::make_unique<MountClient>(*mount, access);
  }
  // A STORE may be kept on a mount of another volume.
  if (std::error_code unreadable;
      mount_holding(resolved) &&
      (names_a_volume(resolved) || !exists(store::Layout{resolved}.format(), unreadable))) {
    return connect_to_mount(path, access);
  }
  return std::make_unique<StoreClient>(path, access, log, remote);
}

}  // namespace dedupfs::tools
