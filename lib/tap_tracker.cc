#include "mmimo/tap_tracker.h"

#include <algorithm>
#include <cmath>

#include "mmimo/workers.h"

namespace mmimo {
namespace {

using std::size_t;

// The filters take the bins beyond the band as known too soon. So where memory and beams lower the
// error in the middle by some factor, the edges' share rises by that factor to this power, up to a
// limit. Found on 38.901 channels.
constexpr double kEdgeExponent = 1.1;
constexpr double kMostEdgeGain = 12;
// The noise cannot be measured unless this share of the dimensions holds nothing else.
constexpr double kLeastNoiseShare = 0.1;

/// Of `values`, (M, K), over the beams.
std::vector<double> beam_means(const float* values, TapShape shape) {
    std::vector<double> means(shape.users);
    const double weight = 1 / static_cast<double>(shape.beams);
    for (size_t beam = 0; beam < shape.beams; ++beam) {
        for (size_t k = 0; k < shape.users; ++k) {
            means[k] += weight * values[beam * shape.users + k];
        }
    }
    return means;
}

}  // namespace

void EdgeErrors::spread(const double* errors, const double* scales, size_t n_users,
                        size_t n_subcarriers, float* out) const {
    // Repeated over several subcarriers, so that the loop below is long even for few users.
    const size_t run = n_users * (1 + 64 / n_users);
    std::vector<float> at_edges(run), level(run);
    for (size_t k = 0; k < n_users; ++k) {
        const double gain = std::clamp(middle[k] / (errors[k] + 1e-300), 1.0, kMostEdgeGain);
        const double error = idle[k] > 0 ? 0 : errors[k] * scales[k];
        const auto at_edge = static_cast<float>(error * std::pow(gain, kEdgeExponent));
        for (size_t i = k; i < run; i += n_users) {
            at_edges[i] = at_edge;
            level[i] = static_cast<float>(error) + idle[k];
        }
    }
    for (size_t first = 0, size = n_subcarriers * n_users; first < size; first += run) {
        for (size_t i = 0, count = std::min(run, size - first); i < count; ++i) {
            out[first + i] = rise[first + i] * at_edges[i] + level[i];
        }
    }
}

TapTracker::TapTracker(const TrackerArrays& arrays, size_t pulse_reach)
    : arrays_(arrays),
      aligner_(arrays.state, arrays.circles, arrays.users, pulse_reach),
      to_channel_(arrays.hops.to_channel),
      turns_(arrays.state.shape.users),
      errors_(arrays.state.shape.beams * arrays.state.shape.users),
      changes_(errors_.size()) {}

void TapTracker::advance(size_t hop, size_t gap, const TapDynamics* dynamics, bool aligns) {
    const size_t n_users = turns_.size(), row = hop * n_users;
    const TapHops& hops = arrays_.hops;
    std::vector<std::complex<double>> steps(n_users);
    for (size_t k = 0; k < n_users; ++k) {
        steps[k] = hops.sent[row + k] / arrays_.sent[k];
        arrays_.sent[k] = hops.sent[row + k];
        arrays_.circles.codes[k] = hops.codes[row + k];
        arrays_.circles.turns[k] = 1;
    }
    to_channel_ = hops.to_channel + row;
    const auto prepare = [&](size_t beam) {
        update(beam);
        if (gap != 0) {
            predict_beam(arrays_.state, dynamics, beam);
        }
    };
    if (gap != 0 && aligns) {
        aligner_.align({hops.shifts + row, steps.data(), gap}, prepare);
    } else {
        parallel_for(arrays_.state.shape.beams, prepare);
        aligner_.place(hops.shifts + row);
    }
    finish_update();
}

Surprise TapTracker::solve() {
    const TapShape shape = arrays_.state.shape;
    innovate(arrays_.state, arrays_.circles, arrays_.innovations, arrays_.sums,
             {to_channel_, arrays_.taps, errors_.data()});
    bool users = false;
    const std::vector<double> excess = beam_means(arrays_.sums.users, shape);
    for (size_t k = 0; k < shape.users; ++k) {
        arrays_.excess[k] = excess[k];
        users = users || excess[k] > arrays_.limits[k];
    }
    double found = 1e-30, expected = 1e-30;
    for (size_t beam = 0; beam < shape.beams; ++beam) {
        found += arrays_.sums.noise[2 * beam];
        expected += arrays_.sums.noise[2 * beam + 1];
    }
    const Circles& circles = arrays_.circles;
    const auto dimensions =
        static_cast<double>(shape.beams * circles.n_codes * circles.band.n_subcarriers);
    const double limit = kNoiseLimit + kChance / expected;
    const bool too_low = found <= expected / limit && expected > kLeastNoiseShare * dimensions;
    return {users, !(found < limit * expected) || too_low};
}

void TapTracker::conclude(size_t lag, bool new_anchor, Sample* taps, float* error_var) {
    const TapShape shape = arrays_.state.shape;
    std::vector<double> errors = beam_means(errors_.data(), shape), scales(shape.users);
    for (size_t k = 0; k < shape.users; ++k) {
        // Where the innovations are larger than chance explains, so is the error.
        errors[k] *= std::max(arrays_.excess[k] - 2 / std::sqrt(arrays_.n_samples[k]), 1.0);
        scales[k] = std::norm(std::complex<double>(to_channel_[k]));
        turns_[k] = arrays_.circles.turns[k];
        arrays_.state.anchor_turns[k] *= turns_[k];
    }
    arrays_.edges.spread(errors.data(), scales.data(), shape.users,
                         arrays_.circles.band.n_subcarriers, error_var);
    for (size_t i = 0; i < 2 * shape.beams; ++i) {
        arrays_.learning.noise[i] += arrays_.sums.noise[i];
    }
    concluded_ = {lag, new_anchor};
    array_dft(arrays_.array, FftDirection::kInverse, arrays_.taps, shape.users, shape.taps, taps);
}

void TapTracker::catch_up() {
    if (concluded_) {
        parallel_for(arrays_.state.shape.beams, [&](size_t beam) { update(beam); });
        finish_update();
    }
}

void TapTracker::update(size_t beam) {
    if (concluded_) {
        update_beam(arrays_.state,
                    {arrays_.innovations, turns_.data(), concluded_->new_anchor, changes_.data()},
                    beam);
    }
}

void TapTracker::finish_update() {
    if (!concluded_) {
        return;
    }
    const auto [lag, new_anchor] = *concluded_;
    concluded_.reset();
    const TapShape shape = arrays_.state.shape;
    const LearningSums& learning = arrays_.learning;
    for (size_t k = 0; k < shape.users; ++k) {
        if (learning.anchored[k] && lag >= 1 && lag <= learning.lags) {
            double sums[] = {0, 0, 0, 1};
            for (size_t beam = 0; beam < shape.beams; ++beam) {
                const TapChange& own = changes_[beam * shape.users + k];
                sums[0] += own.change;
                sums[1] += own.noise;
                sums[2] += own.power;
            }
            for (size_t field = 0; field < 4; ++field) {
                learning.changes[(field * shape.users + k) * learning.lags + lag - 1] +=
                    sums[field];
            }
        }
        if (new_anchor) {
            learning.anchored[k] = learning.heard[k];
            arrays_.state.anchor_turns[k] = 1;
        }
    }
}

}  // namespace mmimo
