#include "mmimo/tap_learning.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "mmimo/workers.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tap_learning.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex_lanes.h"

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
using namespace split;
namespace {

// Keeps ratios of powers finite where both are zero, as TINY in state.py.
constexpr float kTiny = 1e-30F;
// Of a power in one update. Beyond it, single precision cannot invert the covariance.
constexpr float kMostGrowth = 1e2F;
constexpr float kMostDecline = 1e4F;

/// A symmetric matrix of two rows.
struct Symmetric {
    Real<float> first, cross, second;
};

/// (I + factor p)^-1.
HWY_INLINE Symmetric inverse(Real<float> factor, Symmetric p) {
    const auto one = all(1.0F);
    const auto first = one + factor * p.second, second = one + factor * p.first;
    const auto cross = hn::Neg(factor * p.cross);
    const auto scale = one / (first * second - cross * cross);
    return {first * scale, cross * scale, second * scale};
}

HWY_INLINE Real<float> clip(Real<float> value, Real<float> least, Real<float> most) {
    return hn::Min(hn::Max(value, least), most);
}

HWY_INLINE void set_taps(const TapState& state, std::size_t i, Real<float> power,
                         Real<float> steady) {
    const auto zero = all(0.0F), one = all(1.0F), tiny = all(kTiny);
    const auto old_steady = load(state.steady_power + i) + tiny;
    const auto kept = hn::Min(old_steady / (load(state.power + i) + tiny), steady);
    auto ratio = clip(old_steady / (kept * power + tiny), all(1 / kMostGrowth), all(kMostDecline));
    // Rounding may have moved an eigenvalue of P out of the range from 0 to 1.
    const auto p00 = clip(load(state.level_var + i), zero, one);
    const auto p11 = clip(load(state.slope_var + i), zero, one);
    const auto most = hn::Sqrt(hn::Min(p00 * p11, (one - p00) * (one - p11)));
    const Symmetric p{p00, clip(load(state.cross_var + i), hn::Neg(most), most), p11};

    const Symmetric on_means = inverse(hn::Max(ratio - one, zero), p);
    const auto level = load(state.level + i), slope = load(state.slope + i);
    store(mul_add(on_means.first, level, times(on_means.cross, slope)), state.level + i);
    store(mul_add(on_means.cross, level, times(on_means.second, slope)), state.slope + i);

    const Symmetric q = inverse(ratio - one, p);
    const auto unknown = one - kept / steady;
    ratio *= one - unknown;
    store(ratio * (q.first * p.first + q.cross * p.cross) + unknown, state.level_var + i);
    store(ratio * (q.first * p.cross + q.cross * p.second), state.cross_var + i);
    store(ratio * (q.cross * p.cross + q.second * p.second) + unknown, state.slope_var + i);
    store(power, state.power + i);
    store(steady * power, state.steady_power + i);
}

}  // namespace

void SetBeamModel(const TapState state, const float* power, const float* steady, const float* own,
                  float kept, std::size_t beam) {
    for (std::size_t user = 0; user < state.shape.users; ++user) {
        const std::size_t row = state.shape.row(beam, user);
        for (std::size_t i = row; i < row + state.shape.taps; i += kLanes<float>) {
            const auto share = own == nullptr ? all(1.0F) : load(own + i);
            set_taps(state, i, load(power + i), all(steady[user]) * share);
            store(load(state.energy + i) * all(kept), state.energy + i);
            store(load(state.evidence + i) * all(kept), state.evidence + i);
        }
    }
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

using std::size_t;

HWY_EXPORT(SetBeamModel);

void set_tap_model(const TapState& state, const float* power, const float* steady, const float* own,
                   float kept) {
    parallel_for(state.shape.beams, [&](size_t beam) {
        HWY_DYNAMIC_DISPATCH(SetBeamModel)(state, power, steady, own, kept, beam);
    });
}

void sum_by_place(TapShape shape, const Circles& circles, const float* power, float* sums) {
    const size_t grid = circles.band.grid;
    parallel_for(shape.beams, [&](size_t beam) {
        std::vector<float> totals(circles.n_codes * grid);
        const auto for_each_tap = [&](auto use) {
            for (size_t user = 0; user < shape.users; ++user) {
                float* circle = &totals[circles.codes[user] * grid];
                auto place = static_cast<size_t>(circles.starts[user]);
                for (size_t tap = 0; tap < shape.taps; ++tap) {
                    use(circle[place], shape.row(beam, user) + tap);
                    place = place + 1 == grid ? 0 : place + 1;
                }
            }
        };
        for_each_tap([&](float& total, size_t i) { total += power[i]; });
        for_each_tap([&](float total, size_t i) { sums[i] = total; });
    });
}

void nearest_rows(MatrixView<const float> expected, MatrixView<const double> seen,
                  const double* doubts, const double* weights, std::int64_t* best) {
    parallel_for(seen.rows, [&](size_t user) {
        const double* doubt = doubts + user * seen.stride;
        const double* weight = weights + user * seen.stride;
        double least = std::numeric_limits<double>::infinity();
        best[user] = 0;
        for (size_t row = 0; row < expected.rows; ++row) {
            double misses = 0;
            // Most rows are out after a lag or two.
            for (size_t lag = 0; lag < seen.columns && misses < least; ++lag) {
                if (weight[lag] != 0) {
                    const double miss = std::log((expected.row(row)[lag] + doubt[lag]) /
                                                 (seen.row(user)[lag] + doubt[lag]));
                    misses += weight[lag] * miss * miss;
                }
            }
            if (misses < least) {
                least = misses;
                best[user] = static_cast<std::int64_t>(row);
            }
        }
    });
}

}  // namespace mmimo
#endif
