#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "mmimo/matrix_view.h"

// The long sums of the learner in estimation/adaptive, which has their meaning.

namespace mmimo {

/// One user's observations in a window of frames, of which some may be missing.
struct TaperedSeries {
    const Sample* const* frames;    ///< (F), all users' values
    std::size_t offset;             ///< in a frame, of this user's first subcarrier and beam
    std::size_t n_frames;           ///< F
    std::size_t n_carriers;         ///< S
    std::size_t n_beams;            ///< M
    std::size_t stride;             ///< from a subcarrier to the next
    const std::int64_t* positions;  ///< (F), in the window
    const float* taper;             ///< (F)
    const float* weights;           ///< (M)
};

/// With x the values times taper and weights, lags[l] = sum x[position + l] conj(x[position]) over
/// all positions, subcarriers and beams. All positions are below `n_lags`.
void correlate_series(const TaperedSeries& series, std::size_t n_lags, std::complex<double>* lags);

/// Whittle's cost of C candidates: costs[c] = sum_b weights[b] (log e + spectrum[b] / e), where
/// e = 1 + share shapes[b, c] must be positive. Neighbouring candidates differ so little that in
/// single precision, rounding would now and then choose between them.
void whittle_costs(const double* spectrum, const double* weights, MatrixView<const double> shapes,
                   double share, double* costs);

/// The mean of `frames`, which each have `size` values.
void mean_over_frames(const std::vector<const float*>& frames, std::size_t size, float* mean);

/// With n = noise scale and w = 1 / (power + n)^2, adds w, w (energy - n) and w n to the three rows
/// of `sums`. All the others are one frame's, and as long as such a row.
void add_powers(const float* energy, const float* noise, const float* scale, const float* power,
                std::size_t size, float* sums);

}  // namespace mmimo
