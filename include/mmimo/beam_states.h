#pragma once

#include <complex>

#include "mmimo/beam_filter.h"

namespace mmimo {

/// What is done to a BeamFilter's states in every frame while users run free. These are the methods
/// of the same names in estimation/adaptive/filter.py. T is float or double.
template <typename T>
struct BeamStates {
    const BeamFilter<T>& filter;

    /// `factors` is (S, K), or one row for all if `stride` is 0.
    void multiply(const std::complex<double>* factors, std::size_t stride) const;

    /// `variance` is (K).
    void widen(const double* variance) const;

    /// The shares of the trend in gain and in phase are (K).
    void stop_trend(const double* gain_shares, const double* phase_shares) const;

    /// The sum of each user's two states with `weights`, (K, 2), times `rotations`, (K).
    /// Fills `mean`, (S, M, K), and its error `variance`, (K, M).
    void combine(const double* weights, const std::complex<double>* rotations,
                 std::complex<T>* mean, T* variance) const;
};

extern template struct BeamStates<float>;
extern template struct BeamStates<double>;

}  // namespace mmimo
