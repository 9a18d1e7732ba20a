#include "mmimo/tap_alignment.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "mmimo/workers.h"

namespace mmimo {
namespace {

using std::size_t;

constexpr size_t kMostRounds = 8;
// A round of matching leaves the share of its step that the taps have beyond the band, and about
// this much more, as it took the other users as they were.
constexpr double kLeftByNeighbours = 0.03;
// A settled model expects an error of its own. What a round leaves is negligible beside the first
// share of that error along the prediction, plus the second share of all of it.
constexpr double kSettledTolerance = 0.25;
constexpr double kNegligibleError = 0.003;
constexpr double kYoungTolerance = 1e-3;
// The share of a user's power that a close match explains.
constexpr double kCloseMatch = 0.6;
// Delays that spoil less than this share of the power are left to the filters. It amounts to 0.7 ns
// at 20 MHz.
constexpr double kLeastHarm = 5e-4;

double square(double value) { return value * value; }

}  // namespace

TapAligner::TapAligner(const TapState& state, const Circles& circles, const AlignedUsers& users,
                       size_t pulse_reach)
    : state_(state),
      circles_(circles),
      lasting_(users),
      matcher_(circles.band, pulse_reach),
      least_delay_var_(kLeastHarm / matcher_.curvature()),
      left_by_a_round_(1 + kLeftByNeighbours -
                       static_cast<double>(circles.band.n_subcarriers) /
                           static_cast<double>(circles.band.grid)),
      users_(state.shape.users) {}

void TapAligner::place(const std::int64_t* shifts) const {
    const auto grid = static_cast<std::int64_t>(circles_.band.grid);
    for (size_t k = 0; k < users_.size(); ++k) {
        circles_.starts[k] = ((shifts[k] + lasting_.first_taps[k]) % grid + grid) % grid;
    }
}

void TapAligner::align(const PlannedFrame& frame, BeamWork prepare) {
    prepare_ = std::move(prepare);
    for (size_t k = 0; k < users_.size(); ++k) {
        const UsualSteps& usual = lasting_.tracks[k].usual;
        User& user = users_[k] = {};
        const double turn = static_cast<double>(frame.gap) * usual.rotation();
        user.factor = user.expected = frame.steps[k] * std::polar(1.0, turn);
        user.movable = usual.wanders(least_delay_var_);
    }
    for (size_t round = 0; round < kMostRounds; ++round) {
        const bool has_moved = std::any_of(users_.begin(), users_.end(),
                                           [](const User& user) { return user.moved != 0; });
        if (match_round(frame.shifts, has_moved)) {
            break;
        }
    }
    place(frame.shifts);
    take_steps(frame);
}

/// Matches all users once more. Returns whether their steps were within the noise.
bool TapAligner::match_round(const std::int64_t* shifts, bool has_moved) {
    place(shifts);
    for (size_t k = 0; k < users_.size(); ++k) {
        circles_.turns[k] = Sample(users_[k].factor);
        users_[k].delay = 0;
    }
    const auto any_movable = [&] {
        return std::any_of(users_.begin(), users_.end(),
                           [](const User& user) { return user.movable; });
    };
    if (!any_movable()) {
        const size_t reach = matcher_.reach_in_place();
        correlate(reach);
        for (size_t k = 0; k < users_.size(); ++k) {
            users_[k].match = matcher_.in_place(sums_of(k, reach));
            users_[k].movable = seems_delayed(k);
        }
    }
    if (any_movable()) {
        move_users();
    }

    bool settled = true;
    for (size_t k = 0; k < users_.size(); ++k) {
        User& user = users_[k];
        const UserMatch& match = user.match;
        const double step = std::norm(match.factor - user.factor) +
                            matcher_.curvature() * square(user.delay) * std::norm(user.factor);
        const double tolerated =
            lasting_.tracks[k].usual.since_jump < 2 * kSettlingFrames
                ? kYoungTolerance * match.variance
                : kSettledTolerance * match.variance + kNegligibleError * match.uncertainty;
        settled = settled && square(left_by_a_round_) * step <= match.noise + tolerated;
        user.first_skew = has_moved ? user.first_skew : match.skew;
        user.moved += user.delay;
        user.factor = match.factor;
    }
    return settled;
}

void TapAligner::correlate(size_t reach) {
    const size_t size = users_.size() * Correlation<float>::size(reach);
    beam_sums_.resize(std::max(beam_sums_.size(), state_.shape.beams * size));
    const BeamWork prepare = std::exchange(prepare_, nullptr);
    parallel_for(state_.shape.beams, [&](size_t beam) {
        if (prepare) {
            prepare(beam);
        }
        correlate_beam(state_, circles_, beam, reach, &beam_sums_[beam * size]);
    });
    sums_.assign(size, 0);
    for (size_t beam = 0; beam < state_.shape.beams; ++beam) {
        for (size_t i = 0; i < size; ++i) {
            sums_[i] += beam_sums_[beam * size + i];
        }
    }
}

Correlation<double> TapAligner::sums_of(size_t user, size_t reach) {
    return {&sums_[user * Correlation<double>::size(reach)], reach};
}

bool TapAligner::seems_delayed(size_t user) const {
    const UserMatch& match = users_[user].match;
    // A large jump leaves no sign of its direction: the user just seems gone.
    const bool gone = lasting_.coherence[user] > kLeastCoherence && std::abs(match.factor) < 0.5;
    const bool jumped = match.skew > kCertain && square(match.delay) > least_delay_var_;
    return jumped || (gone && kCertain * match.variance < 1);
}

/// Whole taps move a user's window. The rest is filtered.
void TapAligner::move_users() {
    const size_t reach = matcher_.reach_anywhere();
    const double curvature = matcher_.curvature();
    correlate(reach);
    std::vector<std::vector<float>> filters(users_.size());
    parallel_for(users_.size(), [&](size_t k) {
        User& user = users_[k];
        UserTrack& track = lasting_.tracks[k];
        const double usual = std::max(track.usual.delay_var, 0.1 / curvature);
        const UserMatch& match = user.match =
            matcher_.anywhere(sums_of(k, reach), usual, kCertain / 2);
        // The best of a dozen delays is some three times as strong by chance alone.
        const bool certain =
            match.strength() > kCertain || track.usual.strength > 2 * kLeastStrength;
        // A user with few taps and beams is never certain. A small step is taken on a close match.
        const bool close =
            match.strength() > std::max(kCloseMatch * track.diversity, kLeastStrength) &&
            match.is_clear() && curvature * square(match.delay) < 1;
        if ((certain || close) && (user.movable || match.skew > kCertain) &&
            std::isfinite(match.delay)) {
            const double error = match.noise / (2 * curvature * std::norm(match.factor) + 1e-30);
            user.delay = shrunk_step(match.delay, usual, error);
        }
        if (std::abs(user.delay) > 0) {
            const double whole = std::nearbyint(track.fraction + user.delay);
            lasting_.first_taps[k] += static_cast<std::int64_t>(whole);
            track.fraction += user.delay - whole;
            filters[k] = matcher_.delay_filter(user.delay - whole);
        }
    });
    const TapShape shape = state_.shape;
    parallel_for(shape.beams, [&](size_t beam) {
        for (size_t k = 0; k < shape.users; ++k) {
            if (filters[k].empty()) {
                continue;
            }
            for (const auto means : {state_.level, state_.slope, state_.anchor}) {
                for (float* part : {means.re, means.im}) {
                    filter_taps(filters[k].data(), filters[k].size() / 2, shape.taps,
                                part + shape.row(beam, k));
                }
            }
        }
    });
}

void TapAligner::take_steps(const PlannedFrame& frame) {
    for (size_t k = 0; k < users_.size(); ++k) {
        const User& user = users_[k];
        UserMatch match = user.match;
        match.delay += user.moved - user.delay;
        match.skew = std::max(match.skew, user.first_skew);
        const std::complex<double> step = match.factor / user.expected;
        const std::complex<double> turn = match.factor / frame.steps[k];
        UsualSteps& usual = lasting_.tracks[k].usual;
        const BelievedStep believed = usual.believe(match, step, lasting_.coherence[k]);
        usual.learn(match, step, frame.gap == 1 ? &turn : nullptr);
        circles_.turns[k] = Sample(user.expected * believed.factor);
        for (size_t beam = 0; believed.power_jumped && beam < state_.shape.beams; ++beam) {
            scale_powers(state_, beam, k, static_cast<float>(std::norm(believed.factor)));
        }
    }
}

}  // namespace mmimo
