#pragma once

#include <cstddef>
#include <cstdint>

#include "mmimo/lanes.h"

namespace mmimo {

/// The points of the coarse spectrum that count towards one subcarrier.
constexpr std::size_t kKernelPoints = 6;

/// Channels that are a few delay taps, held as a coarse spectrum from which any group of
/// subcarriers is interpolated. python/mmimo/waveform/delay_taps.py has the equations.
struct CoarseChannel {
    const Sample* spectra;  ///< (F, K, M, length)
    std::size_t n_users;
    std::size_t n_antennas;
    std::size_t length;

    const float* weights;        ///< (groups, span, kGroup), of the points that a group needs
    const std::int64_t* starts;  ///< (groups), the first of those points
    std::size_t span;

    const std::int64_t* centres;  ///< (F, K), the delay that each spectrum is taken about, 0 to G
    const std::int64_t* bins;     ///< (groups, kGroup), 0 to G
    const Sample* roots;          ///< (G): exp(-2 pi i n / G)
    std::size_t grid;             ///< G
};

/// Each row of `spectra` becomes the DFT of `size` points of that row of `taps` times `taper`, with
/// tap W / 2 at delay 0. It repeats to the end of the row.
void coarse_spectra(ConstSampleMatrix taps, const float* taper, std::size_t size,
                    SampleMatrix spectra);

/// `to` is (M, K). Lanes past the last subcarrier have weights of zero.
void load_group(const CoarseChannel& from, std::size_t frame, std::size_t group,
                const LaneMatrix& to);

/// Only on `carriers`, (F, C), which may lie anywhere. `out` is (F, C, M, K).
void pick_carriers(const CoarseChannel& from, MatrixView<const std::int64_t> carriers, Sample* out);

}  // namespace mmimo
