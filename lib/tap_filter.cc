#include "mmimo/tap_filter.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tap_filter.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex_lanes.h"

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
using namespace split;

// The filters do not fit the cache, and the processor's own prefetching cannot follow so many
// arrays.
constexpr std::size_t kTapsAhead = 6 * kTapGroup;

// Both take copies, or each store would force the addresses to be read again.
void PredictBeam(const TapState state, const TapDynamics* dynamics, std::size_t beam) {
    for (std::size_t user = 0; user < state.shape.users; ++user) {
        const TapDynamics& own = dynamics[user];
        const auto a = all(own.transition[0][0]), b = all(own.transition[0][1]);
        const auto c = all(own.transition[1][0]), d = all(own.transition[1][1]);
        const std::size_t row = state.shape.row(beam, user);
        for (std::size_t i = row; i < row + state.shape.taps; i += kLanes<float>) {
            const auto level = load(state.level + i), slope = load(state.slope + i);
            store(mul_add(a, level, times(b, slope)), state.level + i);
            store(mul_add(c, level, times(d, slope)), state.slope + i);

            const auto p00 = load(state.level_var + i), p01 = load(state.cross_var + i);
            const auto p11 = load(state.slope_var + i);
            const auto t00 = a * p00 + b * p01, t01 = a * p01 + b * p11;
            const auto t10 = c * p00 + d * p01, t11 = c * p01 + d * p11;
            const auto level_var = hn::Max(t00 * a + t01 * b, all(0.0F)) + all(own.level_noise);
            const auto slope_var = hn::Max(t10 * c + t11 * d, all(0.0F)) + all(own.slope_noise);
            store(level_var, state.level_var + i);
            store(t00 * c + t01 * d + all(own.cross_noise), state.cross_var + i);
            store(slope_var, state.slope_var + i);
            const auto steady_power = load(state.steady_power + i);
            const auto white = load(state.power + i) - steady_power;
            store(steady_power * level_var + white, state.variance + i);
        }
    }
}

void UpdateBeam(const TapState state, const TapUpdate update, std::size_t beam) {
    // Taps more than 10 dB over the noise count alike, or a line of sight would set the speed.
    const auto saturation = all(0.1F);
    const auto one = all(1.0F), tiny = all(1e-20F);
    const TapShape shape = state.shape;
    const Innovations& innovations = update.innovations;
    const float* const arrays[] = {
        innovations.values.re, innovations.values.im, innovations.precision, innovations.total,
        state.level.re,        state.level.im,        state.slope.re,        state.slope.im,
        state.anchor.re,       state.anchor.im,       state.level_var,       state.cross_var,
        state.slope_var,       state.power,           state.steady_power,    state.variance,
        state.anchor_noise,    state.energy,          state.evidence};
    const std::size_t last = shape.row(shape.beams, 0) - 1;
    for (std::size_t user = 0; user < shape.users; ++user) {
        const auto turn = all(update.turns[user]), anchor_turn = all(state.anchor_turns[user]);
        const std::size_t row = shape.row(beam, user);
        auto changes = all(0.0F), noises = changes, powers = changes;
        for (std::size_t i = row; i < row + shape.taps; i += kLanes<float>) {
            if (i % kTapGroup == 0) {
                for (const float* array : arrays) {
                    __builtin_prefetch(array + std::min(i + kTapsAhead, last), 0, 2);
                }
            }
            const auto value = load(innovations.values + i);
            const auto precision = load(innovations.precision + i);
            const auto total = load(innovations.total + i);
            const auto power = load(state.power + i), variance = load(state.variance + i);
            const auto mean = times(turn, load(state.level + i));

            const auto estimate = mul_add(variance, value, mean);
            store(load(state.energy + i) + energy(estimate), state.energy + i);
            const auto unknown = variance / (power + tiny);
            const auto known = one - unknown + unknown * variance * precision;
            store(load(state.evidence + i) + hn::Max(known, all(0.0F)), state.evidence + i);

            const auto p00 = load(state.level_var + i), p01 = load(state.cross_var + i);
            const auto steady_power = load(state.steady_power + i);
            const auto slope = times(turn, load(state.slope + i));
            store(mul_add(steady_power * p00, value, mean), state.level + i);
            store(mul_add(steady_power * p01, value, slope), state.slope + i);
            const auto gain = steady_power * precision;
            const auto kept = hn::Max(one - gain * p00, all(0.0F));
            store(p00 * kept, state.level_var + i);
            store(p01 * kept, state.cross_var + i);
            store(load(state.slope_var + i) - gain * p01 * p01, state.slope_var + i);

            const auto observed = mul_add(total, value, mean);
            const auto observed_noise = hn::Max(total - variance, all(0.0F)) * precision * total;
            const auto anchor = times(anchor_turn, load(state.anchor + i));
            const auto noise = observed_noise + load(state.anchor_noise + i);
            const auto doubt = one / (noise + saturation * power + tiny);
            const auto weight = power * doubt * doubt;
            changes += weight * (energy(mul_add(all(-1.0F), anchor, observed)) - noise);
            noises += weight * noise;
            powers += weight * (energy(observed) + energy(anchor) - noise);
            if (update.new_anchor) {
                store(observed, state.anchor + i);
                store(observed_noise, state.anchor_noise + i);
            }
        }
        update.changes[beam * shape.users + user] = {sum(changes), sum(noises), sum(powers)};
    }
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(PredictBeam);
HWY_EXPORT(UpdateBeam);

void update_beam(const TapState& state, const TapUpdate& update, std::size_t beam) {
    HWY_DYNAMIC_DISPATCH(UpdateBeam)(state, update, beam);
}

void predict_beam(const TapState& state, const TapDynamics* dynamics, std::size_t beam) {
    HWY_DYNAMIC_DISPATCH(PredictBeam)(state, dynamics, beam);
}

void scale_powers(const TapState& state, std::size_t beam, std::size_t user, float factor) {
    for (float* powers :
         {state.power, state.steady_power, state.variance, state.energy, state.anchor_noise}) {
        float* row = powers + state.shape.row(beam, user);
        std::for_each(row, row + state.shape.taps, [=](float& power) { power *= factor; });
    }
}

}  // namespace mmimo
#endif
