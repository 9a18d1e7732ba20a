#pragma once

#include "mmimo/delay_taps.h"

namespace mmimo {

/// A Kalman filter for each beam, user and tap. mmimo/estimation/wideband/state.py has the fields.
struct TapState {
    TapShape shape;
    SplitComplex<float> level, slope, anchor;
    float *level_var, *cross_var, *slope_var;
    float *power, *steady_power, *variance, *anchor_noise, *energy, *evidence;
};

/// One user's step from frame to frame: (level, slope) becomes `transition` times them.
struct TapDynamics {
    float transition[2][2];
    float level_noise, cross_noise, slope_noise;  ///< I - transition transition^T.
};

/// Moves the states on, and sets `variance` to that of each tap about `level`. `dynamics` is (K,).
void predict_taps(const TapState& state, const TapDynamics* dynamics);

struct TapUpdate {
    const Sample* turns;    ///< (K,): the factor on all means, as in Circles.
    const Sample* factors;  ///< (K,): the factor on `taps`.
    bool new_anchor;        ///< Whether this frame becomes the anchor, once compared with the old.
    Sample* taps;           ///< (K, M, W): the estimate.
    float* sums;            ///< (M, K, kTapSums).
};

/// Of each beam and user: the error variance; the weighted squared change since the anchor, less
/// noise; the noise that was taken off; and the weighted power of this frame plus the anchor's.
constexpr std::size_t kTapSums = 4;

void update_taps(const TapState& state, const Innovations& innovations, const TapUpdate& update);

}  // namespace mmimo
