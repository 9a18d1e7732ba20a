#pragma once

// The long loops of a model update. It runs between two frames, and so must take less than one.

#include "mmimo/tap_filter.h"

namespace mmimo {

/// Swaps the prior, and keeps what the frames so far have added to it. TapState.set_model in
/// state.py has the equations. `power` is (M, K, W), and so is `own`, unless it is null. The
/// process's share of the power is `steady`, (K,), times `own`. The sums keep the share `kept`.
void set_tap_model(const TapState& state, const float* power, const float* steady, const float* own,
                   float kept);

/// For each tap, the sum of `power` over all taps that lie at its place. Both are (M, K, W).
void sum_by_place(TapShape shape, const Circles& circles, const float* power, float* sums);

/// For each user, the row of `expected`, (C, lags), with the least sum over the lags of
/// weights ln((expected + doubts) / (seen + doubts))^2. Those three are (K, lags).
void nearest_rows(MatrixView<const float> expected, MatrixView<const double> seen,
                  const double* doubts, const double* weights, std::int64_t* best);

}  // namespace mmimo
