#pragma once

#include <string>
#include <vector>

#include "chunker/params.h"
#include "store/base/bytes.h"
#include "store/base/error.h"

// What dedupfs-chunk does once its options are parsed. Each prints to standard output.
namespace dedupfs::tools {

void split(const std::string& path, const chunker::Params& params);

struct CompareRequest {
  std::vector<chunker::Settings> chunkers;
  std::vector<std::string> paths;  // If empty, the synthetic workload is used.
  uint32_t runs = 1;               // Of that workload, with seeds from 1 up.
  bool json = false;
  std::string svg_path;
};

// A chunker that cannot be had is logged and left out, as long as another can.
void compare(const CompareRequest& request, const Log& log);

struct QualityRequest {
  std::vector<chunker::SumSettings> sums;
  std::string path;
  uint32_t window = 32;
  uint32_t count = 1'000'000;  // Of windows, from the start of the file.
  bool json = false;
};

void quality(const QualityRequest& request);

}  // namespace dedupfs::tools
