#pragma once

// What every frame goes through in mmimo/estimation/wideband/tracker.py, which owns the arrays and
// deals with what is rare.

#include <optional>
#include <vector>

#include "mmimo/array_dft.h"
#include "mmimo/tap_alignment.h"

namespace mmimo {

/// The plan's P hops. Each array is (P, K).
struct TapHops {
    const std::int64_t* codes;
    const std::int64_t* shifts;
    const std::complex<double>* sent;  ///< the pilots' factors
    const Sample* to_channel;          ///< the factors from taps as received to the channel's
};

/// What the model is learned from. learner.py and speeds.py explain it.
struct LearningSums {
    double* noise;    ///< (M, 2)
    double* changes;  ///< (4, K, lags): the fields of TapChange, and the count
    std::size_t lags;
    bool* anchored;     ///< (K,)
    const bool* heard;  ///< (K,): the users that have a prior
};

/// How the error rises towards the band's edges. edges.py explains it.
struct EdgeErrors {
    const double* middle;  ///< (K,)
    const float* rise;     ///< (S, K)
    const float* idle;     ///< (K,): the error of a user that does not send, and else 0

    /// From the filters' `errors` to each subcarrier's times `scales`, (S, K).
    void spread(const double* errors, const double* scales, std::size_t n_users,
                std::size_t n_subcarriers, float* out) const;
};

// The noise may have this many times its expected power, or this many times less.
constexpr double kNoiseLimit = 2;
// Added to that limit and the users', over the number of samples. Chance then exceeds them once in
// 1e9 frames.
constexpr double kChance = 20;

/// A frame's innovations against what the model expects.
struct Surprise {
    bool users;  ///< some user's excess is over its limit
    bool noise;  ///< the noise is far from the model's
};

struct TrackerArrays {
    TapState state;
    Circles circles;
    Innovations innovations;
    InnovationSums sums;
    Sample* taps;                ///< (K, M, W): the estimate
    double* excess;              ///< (K,): the mean of `sums.users` over the beams
    const double* n_samples;     ///< (K,): the independent samples in that
    const double* limits;        ///< (K,): of `excess`
    std::complex<double>* sent;  ///< (K,): the pilots' factors in the last frame
    TapHops hops;
    AlignedUsers users;
    LearningSums learning;
    EdgeErrors edges;
    ArrayShape array;
};

/// For each frame: advance, solve at least once, and conclude.
class TapTracker {
public:
    TapTracker(const TrackerArrays& arrays, std::size_t pulse_reach);

    /// Predicts by `dynamics`, (K,), over `gap` frames, unless that is 0.
    void advance(std::size_t hop, std::size_t gap, const TapDynamics* dynamics, bool aligns);

    Surprise solve();

    /// Turns the estimate from beams to antennas into `taps`, which may be its own memory, and
    /// fills `error_var`, (S, K). The frame is `lag` frames after the anchor.
    ///
    /// The filters take it in only with the next frame, which saves them a way through memory.
    /// Call catch_up before anything else reads or changes them.
    void conclude(std::size_t lag, bool new_anchor, Sample* taps, float* error_var);

    void catch_up();

private:
    struct Concluded {
        std::size_t lag;
        bool new_anchor;
    };

    void update(std::size_t beam);
    void finish_update();

    TrackerArrays arrays_;
    TapAligner aligner_;
    const Sample* to_channel_;
    std::optional<Concluded> concluded_;
    std::vector<Sample> turns_;       ///< of the concluded frame
    std::vector<float> errors_;       ///< (M, K)
    std::vector<TapChange> changes_;  ///< (M, K)
};

}  // namespace mmimo
