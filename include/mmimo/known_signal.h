#pragma once

#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// Correlates with a known signal s at the delays from 0 on: out[m, d] = sum_n y[m, n + d] s[n]^*.
/// The rows of `spectra` are the DFTs of y. `matched` is that of s, conjugated and over its size.
void correlate_spectra(ConstSampleMatrix spectra, const Sample* matched, SampleMatrix out);

/// Adds a known signal s through taps: y[m, n] += sum_p taps[m, p] s[n + starts[p]].
/// s has `length` samples, and is 0 before and after them.
void add_through_taps(const Sample* signal, std::size_t length, const std::int64_t* starts,
                      ConstSampleMatrix taps, SampleMatrix y);

}  // namespace mmimo
