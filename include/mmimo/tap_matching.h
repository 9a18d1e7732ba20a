#pragma once

// How well a user's predicted taps match a frame, with the other users' taken off.

#include <cstddef>
#include <vector>

#include "mmimo/delay_taps.h"
#include "mmimo/user_steps.h"

namespace mmimo {

class TapMatcher {
public:
    /// A path between two taps needs `pulse_reach` taps on either side.
    TapMatcher(CircleBand band, std::size_t pulse_reach);

    /// This times t^2 is the share of a flat spectrum that a delay of t taps spoils.
    double curvature() const { return curvature_; }

    /// The quick way, which sees only small delays.
    UserMatch in_place(Correlation<double> sums) const;
    std::size_t reach_in_place() const { return flank_; }

    /// Searches the delays. Their variance is `usual`, up to a cost of `most`.
    UserMatch anywhere(Correlation<double> sums, double usual, double most) const;
    std::size_t reach_anywhere() const { return span_ + pulse_reach_; }

    /// Delays by up to one tap either way. Its middle is at delay 0.
    std::vector<float> delay_filter(double delay) const;

private:
    double pulse(double offset) const;
    double delay_at(std::size_t step) const;

    double roll_off_;
    std::size_t pulse_reach_;
    double curvature_;
    std::size_t flank_;  ///< the lag at which the correlation is steepest
    double steepness_;
    std::size_t span_;             ///< of the search, either way
    std::size_t n_delays_;         ///< that are searched
    std::vector<double> pulses_;   ///< (lags, delays)
    std::vector<double> weights_;  ///< their squares, which sum to 1 over the lags
};

}  // namespace mmimo
