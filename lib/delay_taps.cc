#include "mmimo/delay_taps.h"

#include <algorithm>

#include "mmimo/aligned.h"
#include "mmimo/workers.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "delay_taps.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex_lanes.h"

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
using namespace split;
namespace {

using std::size_t;

/// A circle as a line that goes on past its end, so that every user's taps lie in one piece.
class Unrolled {
public:
    Unrolled(size_t grid, size_t overhang, AlignedVector<float>& memory)
        : grid_(grid), length_(grid + overhang), start_(room_for(4 * length_, memory)) {}

    float* plane(size_t index) const { return start_ + index * length_; }
    SplitComplex<float> complex() const { return {plane(0), plane(1)}; }
    CirclePlanes planes() const { return {plane(0), plane(1), plane(2), plane(3)}; }
    void clear() const { std::fill_n(start_, 3 * length_, 0.0F); }

    /// Adds what lies past the end onto the circle.
    void fold(size_t n_planes) const {
        for (size_t index = 0; index < n_planes; ++index) {
            for (size_t from = grid_; from < length_; from += grid_) {
                float* __restrict to = plane(index);
                const float* __restrict past = plane(index) + from;
                for (size_t i = 0; i < std::min(grid_, length_ - from); ++i) {
                    to[i] += past[i];
                }
            }
        }
    }

    /// Continues the circle past its end.
    void repeat(size_t n_planes) const {
        for (size_t index = 0; index < n_planes; ++index) {
            for (size_t to = grid_; to < length_; to += grid_) {
                std::copy_n(plane(index), std::min(grid_, length_ - to), plane(index) + to);
            }
        }
    }

private:
    size_t grid_, length_;
    float* start_;
};

bool is_on(const Circles& circles, size_t user, size_t code) {
    return static_cast<size_t>(circles.codes[user]) == code;
}

/// Sums the means of a code's users in planes 0 and 1, and their variances in plane 2.
void superpose(const TapPrior prior, const Circles& circles, size_t beam, size_t code,
               const Unrolled line) {
    line.clear();
    for (size_t user = 0; user < prior.shape.users; ++user) {
        if (!is_on(circles, user, code)) {
            continue;
        }
        const auto turn = all(circles.turns[user]);
        const size_t row = prior.shape.row(beam, user);
        const auto start = static_cast<size_t>(circles.starts[user]);
        for (size_t tap = 0; tap < prior.shape.taps; tap += kLanes<float>) {
            const auto place = line.complex() + (start + tap);
            store(mul_add(turn, load(prior.level + (row + tap)), load(place)), place);
            float* total = line.plane(2) + start + tap;
            store(load(total) + load(prior.variance + row + tap), total);
        }
    }
    line.fold(3);
}

const Sample* circle_of(const Circles& circles, size_t beam, size_t code) {
    return circles.received + (beam * circles.n_codes + code) * circles.band.grid;
}

/// Takes one user's part out of a solved circle. Returns what `InnovationSums` has for the user.
float take_user(const TapPrior prior, const Circles& circles, const Unrolled line,
                const Innovations out, const float* watch, const TapEstimate& estimate, size_t beam,
                size_t user) {
    const TapShape shape = prior.shape;
    const size_t row = shape.row(beam, user);
    const auto start = static_cast<size_t>(circles.starts[user]);
    const auto turn = all(circles.turns[user]), factor = all(estimate.factors[user]);
    auto* taps = reinterpret_cast<float*>(estimate.taps + (user * shape.beams + beam) * shape.taps);
    auto watched = all(0.0F), errors = watched;
    for (size_t tap = 0; tap < shape.taps; tap += kLanes<float>) {
        const size_t i = row + tap;
        const auto value = load(line.complex() + (start + tap));
        const auto total = load(line.plane(2) + start + tap);
        const auto precision = load(line.plane(3) + start + tap);
        store(value, out.values + i);
        store(total, out.total + i);
        store(precision, out.precision + i);
        watched += load(watch + user * shape.taps + tap) * energy(value) / precision;

        const auto variance = load(prior.variance + i);
        const auto mean = times(turn, load(prior.level + i));
        const auto scaled = times(factor, mul_add(variance, value, mean));
        hn::StoreInterleaved2(scaled.re, scaled.im, hn::ScalableTag<float>(), taps + 2 * tap);
        errors += variance * hn::Max(total - variance, all(0.0F)) / total;
    }
    estimate.errors[beam * shape.users + user] = sum(errors);
    return sum(watched);
}

/// `line` holds what the users' means leave of the circle, and their variances.
void correlate_user(const TapPrior prior, const Circles& circles, const Unrolled line, size_t beam,
                    size_t user, Correlation<float> out) {
    const size_t n_taps = prior.shape.taps, reach = out.reach, length = n_taps + 2 * reach;
    const size_t grid = circles.band.grid, row = prior.shape.row(beam, user);
    thread_local AlignedVector<float> memory;
    float* weights = room_for(n_taps + 2 * length, memory);
    const SplitComplex<float> own{weights + n_taps, weights + n_taps + length};
    const auto mean = prior.level + row;
    const auto start = static_cast<size_t>(circles.starts[user]);
    const size_t early = (start + reach * (grid - 1)) % grid;
    std::copy_n(line.plane(0) + early, length, own.re);
    std::copy_n(line.plane(1) + early, length, own.im);

    const auto turn = all(circles.turns[user]);
    const auto noise = all(prior.noise[beam]);
    auto power = all(0.0F), foreign = power, uncertainty = power;
    for (size_t tap = 0; tap < n_taps; tap += kLanes<float>) {
        const auto place = own + (reach + tap);
        store(mul_add(turn, load(mean + tap), load(place)), place);
        const auto weight = energy(load(mean + tap)), variance = load(prior.variance + row + tap);
        const auto others = load(line.plane(2) + start + tap) - variance;
        store(weight, weights + tap);
        power += weight;
        uncertainty += variance;
        foreign += weight * (hn::Max(others, all(0.0F)) + noise);
    }
    out.energy() = sum(power);
    out.uncertainty() = sum(uncertainty);
    out.foreign() = sum(foreign);
    for (size_t lag = 0; lag <= 2 * reach; ++lag) {
        auto total = all(Sample());
        auto spread = power * noise;
        for (size_t tap = 0; tap < n_taps; tap += kLanes<float>) {
            total = conj_mul_add(load(mean + tap), load(own + (lag + tap)), total);
            spread += load(weights + tap) * load(line.plane(2) + early + lag + tap);
        }
        out.real(lag) = sum(total.re);
        out.imaginary(lag) = sum(total.im);
        out.spread(lag) = sum(spread);
    }
}

}  // namespace

void InnovateBeam(const TapPrior& prior, const Circles& circles, const Innovations& out,
                  const InnovationSums& sums, const TapEstimate& estimate, size_t beam) {
    thread_local AlignedVector<float> memory;
    const Unrolled line(circles.band.grid, prior.shape.taps, memory);
    const float noise = prior.noise[beam];
    auto found = all(0.0F), expected = found;
    for (size_t code = 0; code < circles.n_codes; ++code) {
        superpose(prior, circles, beam, code, line);
        solve_circle(circles.band, circle_of(circles, beam, code), noise, line.planes());
        line.repeat(4);
        for (size_t i = 0; i < circles.band.grid; i += kLanes<float>) {
            found += energy(load(line.complex() + i));
            expected += load(line.plane(3) + i);
        }
        for (size_t user = 0; user < prior.shape.users; ++user) {
            if (is_on(circles, user, code)) {
                sums.users[beam * prior.shape.users + user] =
                    take_user(prior, circles, line, out, sums.watch, estimate, beam, user);
            }
        }
    }
    sums.noise[2 * beam] = noise * sum(found);
    sums.noise[2 * beam + 1] = noise * sum(expected);
}

void CorrelateBeam(const TapPrior& prior, const Circles& circles, size_t beam, size_t reach,
                   float* rows) {
    thread_local AlignedVector<float> memory;
    const Unrolled line(circles.band.grid, prior.shape.taps + 2 * reach, memory);
    for (size_t code = 0; code < circles.n_codes; ++code) {
        superpose(prior, circles, beam, code, line);
        subtract_in_band(circles.band, circle_of(circles, beam, code), line.planes());
        line.repeat(3);
        for (size_t user = 0; user < prior.shape.users; ++user) {
            if (is_on(circles, user, code)) {
                correlate_user(prior, circles, line, beam, user,
                               {rows + user * Correlation<float>::size(reach), reach});
            }
        }
    }
}

void FilterTaps(const float* filter, size_t reach, size_t n_taps, float* values) {
    thread_local AlignedVector<float> memory;
    float* padded = room_for(n_taps + 2 * reach, memory);
    std::fill_n(padded, n_taps + 2 * reach, 0.0F);
    std::copy_n(values, n_taps, padded + reach);
    for (size_t tap = 0; tap < n_taps; tap += kLanes<float>) {
        auto total = all(0.0F);
        for (size_t j = 0; j <= 2 * reach; ++j) {
            total += all(filter[j]) * load(padded + tap + 2 * reach - j);
        }
        store(total, values + tap);
    }
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(InnovateBeam);
HWY_EXPORT(CorrelateBeam);
HWY_EXPORT(FilterTaps);

void innovate(const TapPrior& prior, const Circles& circles, const Innovations& out,
              const InnovationSums& sums, const TapEstimate& estimate) {
    parallel_for(prior.shape.beams, [&](std::size_t beam) {
        HWY_DYNAMIC_DISPATCH(InnovateBeam)(prior, circles, out, sums, estimate, beam);
    });
}

void correlate_beam(const TapPrior& prior, const Circles& circles, std::size_t beam,
                    std::size_t reach, float* rows) {
    HWY_DYNAMIC_DISPATCH(CorrelateBeam)(prior, circles, beam, reach, rows);
}

void filter_taps(const float* filter, std::size_t reach, std::size_t n_taps, float* values) {
    HWY_DYNAMIC_DISPATCH(FilterTaps)(filter, reach, n_taps, values);
}

}  // namespace mmimo
#endif
