#pragma once

#include <cstddef>
#include <cstdint>

#include "mmimo/lanes.h"

namespace mmimo {

/// The points of the coarse spectrum that count towards one subcarrier.
constexpr std::size_t kKernelPoints = 6;

/// How W taps become a coarse spectrum, from which any group of subcarriers is interpolated.
/// python/mmimo/waveform/delay_taps.py has the equations.
struct Stencil {
    std::size_t n_carriers;
    std::size_t width;   ///< W
    std::size_t size;    ///< of the spectrum
    std::size_t length;  ///< of the spectrum and a repetition of its start
    std::size_t span;    ///< the points that a group needs
    std::size_t grid;    ///< G

    const float* taper;          ///< (W)
    const float* weights;        ///< (groups, span, kGroup)
    const std::int64_t* starts;  ///< (groups), the first of a group's points
    const std::int64_t* bins;    ///< (groups, kGroup), 0 to G
    const Sample* roots;         ///< (G): exp(-2 pi i n / G)
};

/// Channels that are a few delay taps.
struct CoarseChannel : Stencil {
    const Sample* spectra;      ///< (F, K, M, length)
    const std::int64_t* first;  ///< (F, K), the delay of each user's first tap
    std::size_t n_users;
    std::size_t n_antennas;
};

/// Each of `count` spectra becomes the DFT of W `taps` times the taper, with tap W / 2 at delay 0.
void coarse_spectra(const Stencil& stencil, const Sample* taps, std::size_t count, Sample* spectra);

/// `to` is (M, K). Lanes past the last subcarrier have weights of zero.
void load_group(const CoarseChannel& from, std::size_t frame, std::size_t group,
                const LaneMatrix& to);

/// Only on `carriers`, (F, C), which may lie anywhere. `out` is (F, C, M, K).
void pick_carriers(const CoarseChannel& from, MatrixView<const std::int64_t> carriers, Sample* out);

}  // namespace mmimo
