#pragma once

#include "mmimo/delay_taps.h"

namespace mmimo {

/// A Kalman filter for each beam, user and tap. mmimo/estimation/wideband/state.py has the fields.
struct TapState : TapPrior {
    SplitComplex<float> slope, anchor;
    float *level_var, *cross_var, *slope_var;
    float *power, *steady_power, *anchor_noise, *energy, *evidence;
    Sample* anchor_turns;
};

/// One user's step from frame to frame: (level, slope) becomes `transition` times them.
struct TapDynamics {
    float transition[2][2];
    float level_noise, cross_noise, slope_noise;  ///< I - transition transition^T.
};

/// How one user's taps have changed since the anchor, in sums with the same weights.
struct TapChange {
    float change;  ///< squared, less noise
    float noise;   ///< that was taken off
    float power;   ///< of this frame plus the anchor's
};

/// A frame that was solved.
struct TapUpdate {
    Innovations innovations;
    const Sample* turns;  ///< (K,): the factor on all means, as in Circles.
    bool new_anchor;      ///< Whether this frame becomes the anchor, once compared with the old.
    TapChange* changes;   ///< (M, K), to be filled. The anchor's turns must include this frame's.
};

/// Takes a frame into one beam's filters.
void update_beam(const TapState& state, const TapUpdate& update, std::size_t beam);

/// Moves them on, and sets `variance` to that of each tap about `level`. `dynamics` is (K,).
void predict_beam(const TapState& state, const TapDynamics* dynamics, std::size_t beam);

/// Multiplies one user's powers in one beam by `factor`.
void scale_powers(const TapState& state, std::size_t beam, std::size_t user, float factor);

}  // namespace mmimo
