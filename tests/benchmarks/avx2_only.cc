// Preloaded into a program, this keeps Highway and ISA-L from AVX-512. They have no setting for
// that.

#include <hwy/targets.h>

#include <cstdint>

extern "C" {

void ec_encode_data_avx2(int, int, int, uint8_t*, uint8_t**, uint8_t**);
void ec_encode_data_update_avx2(int, int, int, int, uint8_t*, uint8_t*, uint8_t**);

void ec_encode_data(int length, int inputs, int outputs, uint8_t* tables, uint8_t** data,
                    uint8_t** coding) {
  ec_encode_data_avx2(length, inputs, outputs, tables, data, coding);
}

void ec_encode_data_update(int length, int inputs, int outputs, int index, uint8_t* tables,
                           uint8_t* data, uint8_t** coding) {
  ec_encode_data_update_avx2(length, inputs, outputs, index, tables, data, coding);
}
}

namespace {

// A better target has a lower bit.
[[gnu::constructor]] void disable_better_targets() { hwy::DisableTargets(HWY_AVX2 - 1); }

}  // namespace
