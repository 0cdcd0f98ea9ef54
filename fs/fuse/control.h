#pragma once

#include <linux/ioctl.h>

#include <array>
#include <functional>
#include <string>

#include "fs/node.h"

// How commands talk to a live mount: an ioctl on any file or directory in it, which carries a
// request there and the reply back. What they say is the commands' own business.
namespace dedupfs::fs::fuse {

struct ControlMessage {
  uint32_t length;
  std::array<char, 16376> text;
};

constexpr unsigned kControlIoctl = _IOWR(0xdd, 1, ControlMessage);

// What a request must do about the kernel's caches. These work until the Session is destroyed.
struct KernelHooks {
  // For each name that is added or removed behind the kernel's back.
  std::function<void(Node directory, std::string_view name)> name_changed = [](auto, auto) {};

  // Has the kernel write back what was changed through shared mappings.
  std::function<void()> write_back_mappings = [] {};
};

struct ControlCall {
  std::string_view request;
  pid_t caller = 0;  // 0 if it is in another namespace
  KernelHooks kernel;
};

// Called only for root and for the volume's owner, from any thread. Returns the reply.
using ControlHandler = std::function<std::string(const ControlCall&)>;

}  // namespace dedupfs::fs::fuse
