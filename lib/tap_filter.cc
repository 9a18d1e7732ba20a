#include "mmimo/tap_filter.h"

#include "mmimo/workers.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tap_filter.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex_lanes.h"

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
using namespace split;

void PredictBeam(const TapState& state, const TapDynamics* dynamics, std::size_t beam) {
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

void UpdateBeam(const TapState& state, const Innovations& innovations, const TapUpdate& update,
                std::size_t beam) {
    // Taps more than 10 dB over the noise count alike, or a line of sight would set the speed.
    const auto saturation = all(0.1F);
    const auto one = all(1.0F), tiny = all(1e-20F);
    const TapShape shape = state.shape;
    for (std::size_t user = 0; user < shape.users; ++user) {
        const auto turn = all(update.turns[user]), factor = all(update.factors[user]);
        const std::size_t row = shape.row(beam, user);
        auto* out =
            reinterpret_cast<float*>(update.taps + (user * shape.beams + beam) * shape.taps);
        auto errors = all(0.0F), changes = errors, noises = errors, powers = errors;
        for (std::size_t tap = 0; tap < shape.taps; tap += kLanes<float>) {
            const std::size_t i = row + tap;
            const auto value = load(innovations.values + i);
            const auto precision = load(innovations.precision + i);
            const auto total = load(innovations.total + i);
            const auto power = load(state.power + i), variance = load(state.variance + i);
            const auto mean = times(turn, load(state.level + i));

            const auto estimate = mul_add(variance, value, mean);
            const auto scaled = times(factor, estimate);
            hn::StoreInterleaved2(scaled.re, scaled.im, hn::ScalableTag<float>(), out + 2 * tap);
            const auto others = hn::Max(total - variance, all(0.0F));
            errors += variance * others / total;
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
            const auto observed_noise = others * precision * total;
            const auto anchor = times(turn, load(state.anchor + i));
            const auto noise = observed_noise + load(state.anchor_noise + i);
            const auto doubt = one / (noise + saturation * power + tiny);
            const auto weight = power * doubt * doubt;
            changes += weight * (energy(mul_add(all(-1.0F), anchor, observed)) - noise);
            noises += weight * noise;
            powers += weight * (energy(observed) + energy(anchor) - noise);
            store(update.new_anchor ? observed : anchor, state.anchor + i);
            if (update.new_anchor) {
                store(observed_noise, state.anchor_noise + i);
            }
        }
        float* sums = update.sums + (beam * shape.users + user) * kTapSums;
        sums[0] = sum(errors);
        sums[1] = sum(changes);
        sums[2] = sum(noises);
        sums[3] = sum(powers);
    }
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(PredictBeam);
HWY_EXPORT(UpdateBeam);

void predict_taps(const TapState& state, const TapDynamics* dynamics) {
    parallel_for(state.shape.beams, [&](std::size_t beam) {
        HWY_DYNAMIC_DISPATCH(PredictBeam)(state, dynamics, beam);
    });
}

void update_taps(const TapState& state, const Innovations& innovations, const TapUpdate& update) {
    parallel_for(state.shape.beams, [&](std::size_t beam) {
        HWY_DYNAMIC_DISPATCH(UpdateBeam)(state, innovations, update, beam);
    });
}

}  // namespace mmimo
#endif
