#pragma once

// The small measurements that a receiver makes on every frame, or at every check.

#include <cstddef>
#include <cstdint>

#include "mmimo/lanes.h"

namespace mmimo {

/// noise[i] = noise_var + sum_k powers[k] error_var[i][k].
void add_errors(MatrixView<const float> error_var, const double* powers, double noise_var,
                double* noise);

/// Each port's mean power in one frame, (M,), on `count` `carriers` and in every `step`th symbol
/// from `first` on.
void port_powers(const CarrierArray<const Sample>& symbols, std::size_t frame,
                 const std::int64_t* carriers, std::size_t count, std::size_t first,
                 std::size_t step, float* powers);

/// The median of some 16 of a user's SINRs on `n_carriers` subcarriers. A NaN ranks last.
float typical_sinr(const float* sinr, std::size_t n_carriers);

/// The mean power of a user's symbols, (T, S), on the same subcarriers.
float typical_power(ConstSampleMatrix symbols);

/// For each row, `count` + 1 values of `out`: its unitary DFT on `bins`, and its mean. The mean is
/// not finite if a sample is not.
void quiet_spectra(ConstSampleMatrix samples, const std::int64_t* bins, std::size_t count,
                   Sample* out);

}  // namespace mmimo
