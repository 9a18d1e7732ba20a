#pragma once

#include <cstddef>

namespace mmimo {

/// Does nothing but independent single-precision FMAs on the SIMD path in use, as the yardstick
/// for the other kernels. Returns the number of floating-point operations.
double spin_fmas(std::size_t rounds);

/// Does nothing but `count` FFTs of the same samples, as the yardstick for an OFDM receiver.
void spin_ffts(std::size_t size, std::size_t count);

}  // namespace mmimo
