#pragma once

#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// Adds Gaussian noise with `deviation` in each of I and Q. Sample t's noise follows from
/// (key, frame, t) alone, so it is the same however frames are batched, and on every SIMD path
/// up to rounding.
void add_noise(Sample* samples, std::size_t count, float deviation, std::uint64_t key,
               std::uint64_t frame);

}  // namespace mmimo
