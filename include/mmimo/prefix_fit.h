#pragma once

#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// How well each place of the FFT window suits some OFDM symbols. waveform/fft_window.py explains
/// the two measures. Both are sums over the symbols, each in units of its own least leakage.
struct PrefixFit {
    std::size_t fft_size;      ///< L
    std::size_t cp_len;        ///< C
    std::size_t n_bins;        ///< B
    const std::int64_t* bins;  ///< (B), empty subcarriers, from 0 to L - 1
    const Sample* twiddles;    ///< (C, B): exp(2 pi i bin (a + 1) / L) for a = 0 to C - 1
    float* leakage;            ///< (C + 1): the power in those bins, by the window's advance
    float* mismatch;           ///< (C): |y[n] - y[n + L]|^2 / 2, from the prefix's end backwards
};

/// Each row of `symbols` has C + L samples. Returns how many count: not those that are silent, or
/// have a sample that is not finite.
std::size_t fit_prefix(const PrefixFit& fit, ConstSampleMatrix symbols);

}  // namespace mmimo
