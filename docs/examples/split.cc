// Prints the offset and length of each chunk of standard input, as a default volume would cut it.
//
//   c++ -std=c++20 split.cc $(pkg-config --cflags --libs dedupfs-chunker) -o split

#include <dedupfs/chunker/splitter.h>

#include <array>
#include <cstdio>

int main() {
  using namespace dedupfs::chunker;

  size_t offset = 0;
  Splitter splitter(Chunker(resolve({})), [&offset](std::span<const uint8_t> chunk) {
    std::printf("%zu %zu\n", offset, chunk.size());
    offset += chunk.size();
  });
  std::array<uint8_t, 65536> buffer{};
  while (const size_t count = std::fread(buffer.data(), 1, buffer.size(), stdin)) {
    splitter.write(std::span(buffer).first(count));
  }
  splitter.finish();
  return std::ferror(stdin) == 0 ? 0 : 1;
}
