#pragma once

// Moves the taps' filters onto each frame, in phase, gain and delay.

#include <functional>
#include <vector>

#include "mmimo/tap_filter.h"
#include "mmimo/tap_matching.h"

namespace mmimo {

/// What lasts of one user from frame to frame. alignment.py keeps these, and has the same fields.
struct UserTrack {
    UsualSteps usual;
    double fraction;   ///< of a tap, by which the means lie behind the powers
    double diversity;  ///< the number of equal taps that the user's powers amount to
};

/// Each array is (K,).
struct AlignedUsers {
    UserTrack* tracks;
    std::int64_t* first_taps;  ///< the delay at which a user's taps begin. It follows the user.
    const double* coherence;   ///< the correlation from frame to frame
};

/// What the plan says of one frame. Each array is (K,).
struct PlannedFrame {
    const std::int64_t* shifts;
    const std::complex<double>* steps;  ///< the pilots' factors, over those of the last frame
    std::size_t gap;                    ///< the frames since the last one
};

class TapAligner {
public:
    using BeamWork = std::function<void(std::size_t)>;

    TapAligner(const TapState& state, const Circles& circles, const AlignedUsers& users,
               std::size_t pulse_reach);

    /// Sets the circles' starts.
    void place(const std::int64_t* shifts) const;

    /// Sets the circles' starts and turns, and delays and scales the filters. `prepare` is called
    /// for each beam before that is first read, so that it is fetched from memory only once.
    void align(const PlannedFrame& frame, BeamWork prepare);

private:
    struct User {
        std::complex<double> expected;
        std::complex<double> factor;  ///< with which it was last matched
        UserMatch match;
        bool movable;
        double delay;  ///< in this round
        double moved;  ///< in all rounds
        double first_skew;
    };

    bool match_round(const std::int64_t* shifts, bool has_moved);
    void correlate(std::size_t reach);
    Correlation<double> sums_of(std::size_t user, std::size_t reach);
    bool seems_delayed(std::size_t user) const;
    void move_users();
    void take_steps(const PlannedFrame& frame);

    TapState state_;
    Circles circles_;
    AlignedUsers lasting_;
    TapMatcher matcher_;
    double least_delay_var_;
    double left_by_a_round_;
    std::vector<User> users_;
    BeamWork prepare_;
    std::vector<float> beam_sums_;
    std::vector<double> sums_;
};

}  // namespace mmimo
