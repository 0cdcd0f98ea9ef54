#pragma once

#include "store/sqlite/page_files.h"
#include "store/volume/copy_stream.h"

// A state of the catalog as a chain: a full copy, and links that each hold what changed since the
// file before. docs/format.md has the layout of a link.
namespace dedupfs::store {

// Gives the pages of a chain's state in order, and throws Damage if the chain is not whole. The
// pages can be trusted only once `read_page` has returned false.
class ChainReader {
 public:
  // The full copy comes first.
  ChainReader(std::vector<Expander> files, Progress& progress);

  // Past the end it gives zeros, and returns false.
  bool read_page(MutableByteView page);
  void skip_to_end();

  // Of the full copy, once the end is reached.
  uint64_t full_copy_bytes() const { return full_copy_.expanded_bytes(); }

 private:
  struct Link {
    void read_index();

    Expander file;
    uint32_t pages = 0;
    uint32_t next_changed = 0;
  };

  void apply(Link& link, MutableByteView page);
  void verify();

  Progress& progress_;
  Expander full_copy_;
  std::vector<Link> links_;
  Bytes change_ = Bytes(kPageBytes);
  uint32_t index_ = 0;
  uint64_t checksum_ = 0;
  bool is_over_ = false;
};

// Makes the link that leads from a chain's state to the pages that it is given.
class LinkWriter {
 public:
  LinkWriter(ChainReader& parent, uint64_t catalog_bytes, TakeBytes take);

  void write(ByteView pages);
  void finish();

 private:
  template <typename Number>
  void write_number(Number value);

  ChainReader& parent_;
  Compressor file_;
  Bytes change_ = Bytes(kPageBytes);
  uint32_t index_ = 0;
  uint64_t checksum_ = 0;
};

}  // namespace dedupfs::store
