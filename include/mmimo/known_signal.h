#pragma once

#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// Correlates with a known signal s at the delays from 0 on: out[m, d] = sum_n y[m, n + d] s[n]^*.
/// The rows of `spectra` are the DFTs of y. `matched` is that of s, conjugated and over its size.
void correlate_spectra(ConstSampleMatrix spectra, const Sample* matched, SampleMatrix out);

/// The same for a signal of `count` samples that lie `step` apart, in the time domain:
/// out[m, d] = sum_p y[m, p step + d] weights[p]. The rows of y must be that long.
void correlate_comb(ConstSampleMatrix y, const Sample* weights, std::size_t count, std::size_t step,
                    SampleMatrix out);

/// From correlations, (E, M, D), the lower median over E of their mean power over M; (D).
void median_power(const Sample* correlations, std::size_t n_excerpts, std::size_t n_antennas,
                  std::size_t n_delays, float* out);

/// Adds a known signal s through taps: y[m, n] += sum_p taps[m, p] s[n + starts[p]].
/// s has `length` samples, and is 0 before and after them.
void add_through_taps(const Sample* signal, std::size_t length, const std::int64_t* starts,
                      ConstSampleMatrix taps, SampleMatrix y);

}  // namespace mmimo
