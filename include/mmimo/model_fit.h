#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"

// The long sums of the learner in estimation/adaptive, which has their meaning.

namespace mmimo {

/// One user's observations in a window of frames, of which some may be missing.
struct TaperedSeries {
    const Sample* values;           ///< of the first frame, subcarrier and beam
    std::size_t n_frames;           ///< F
    std::size_t n_carriers;         ///< S
    std::size_t n_beams;            ///< M
    std::size_t stride;             ///< from a subcarrier to the next, and so on to the next frame
    const std::int64_t* positions;  ///< (F), in the window
    const float* taper;             ///< (F)
    const float* weights;           ///< (M)
};

/// With x the values times taper and weights, lags[l] = sum x[position + l] conj(x[position]) over
/// all positions, subcarriers and beams. All positions are below `n_lags`.
void correlate_series(const TaperedSeries& series, std::size_t n_lags, std::complex<double>* lags);

/// Whittle's cost of C candidates: costs[c] = sum_b weights[b] (log e + spectrum[b] / e), where
/// e = 1 + share shapes[b, c] must be positive.
void whittle_costs(const float* spectrum, const float* weights, MatrixView<const float> shapes,
                   float share, double* costs);

/// With w = 1 / (power + noise)^2, the sums over the frames of w, w (energy - noise) and w noise.
/// `energy` and `noise` have a row for each frame, `power` is one such row, and `sums` three.
void sum_powers(MatrixView<const float> energy, const float* noise, const float* power,
                float* sums);

}  // namespace mmimo
