#pragma once

#include <linux/ioctl.h>

#include <array>
#include <functional>
#include <set>
#include <string>

#include "fs/node.h"
#include "store/disk/file.h"

// How commands talk to a live mount: an ioctl on any file or directory in it, which carries a
// request there and the reply back. What they say is the commands' own business.
namespace dedupfs::fs::fuse {

struct ControlMessage {
  uint32_t length;
  std::array<char, 16376> text;
};

constexpr unsigned kControlIoctl = _IOWR(0xdd, 1, ControlMessage);

// An ioctl does not say through which mount it came. So a command first shows the files that its
// request is about: it gets this attribute of each, followed by a random token, or sets it on those
// that are to change. The kernel lets that through only where the command's mount would. The
// request then names the token.
constexpr std::string_view kPassAttribute = "system.dedupfs.pass.";

// What has been shown under one token.
class Pass {
 public:
  static Pass for_all();

  void add(Node node, store::Access access);
  bool allows(Node node, store::Access access) const;

 private:
  bool is_for_all_ = false;
  std::set<std::pair<uint64_t, store::Access>> shown_;
};

// What a request needs of the mount. These work until the Session is destroyed.
struct KernelHooks {
  // For each name that is added or removed behind the kernel's back.
  std::function<void(Node directory, std::string_view name)> name_changed = [](auto, auto) {};

  // Has the kernel write back what was changed through shared mappings. Throws if that is lost.
  std::function<void()> write_back_mappings = [] {};
  std::function<bool()> may_have_mappings = [] { return false; };
  std::function<bool()> has_room_for_mappings = [] { return true; };

  // A token serves one request.
  std::function<Pass(const std::string& token)> take_pass = [](auto&) { return Pass::for_all(); };
};

// The mount points of a device, whole mounts and outer ones first. It must not throw.
using FindMounts = std::function<std::vector<store::Path>(dev_t device)>;

struct ControlCall {
  std::string_view request;
  pid_t caller = 0;  // 0 if it is in another namespace
  KernelHooks kernel;
  uid_t uid = 0;
  gid_t gid = 0;

  // The handler calls this before it waits for anything, so that another thread serves the mount.
  std::function<void()> step_aside = [] {};
};

// Called only for root and for the volume's owner, from any thread. Returns the reply.
using ControlHandler = std::function<std::string(const ControlCall&)>;

}  // namespace dedupfs::fs::fuse
