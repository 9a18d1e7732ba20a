#include "mmimo/delay_taps.h"

#include <algorithm>

#include "mmimo/aligned.h"
#include "mmimo/fft.h"
#include "mmimo/toeplitz.h"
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

using Number = std::complex<double>;

/// A circle as a line that goes on past its end, so that every user's taps lie in one piece.
class Unrolled {
public:
    Unrolled(std::size_t grid, std::size_t overhang, AlignedVector<float>& memory)
        : grid_(grid), length_(grid + overhang), start_(room_for(4 * length_, memory)) {}

    float* plane(std::size_t index) const { return start_ + index * length_; }
    SplitComplex<float> complex() const { return {plane(0), plane(1)}; }
    void clear() const { std::fill_n(start_, 4 * length_, 0.0F); }

    /// Adds what lies past the end onto the circle.
    void fold(std::size_t n_planes) const {
        for (std::size_t index = 0; index < n_planes; ++index) {
            for (std::size_t from = grid_; from < length_; from += grid_) {
                float* __restrict to = plane(index);
                const float* __restrict past = plane(index) + from;
                for (std::size_t i = 0; i < std::min(grid_, length_ - from); ++i) {
                    to[i] += past[i];
                }
            }
        }
    }

    /// Continues the circle past its end.
    void repeat(std::size_t n_planes) const {
        for (std::size_t index = 0; index < n_planes; ++index) {
            for (std::size_t to = grid_; to < length_; to += grid_) {
                std::copy_n(plane(index), std::min(grid_, length_ - to), plane(index) + to);
            }
        }
    }

private:
    std::size_t grid_, length_;
    float* start_;
};

/// The bins of the grid that lie beyond the band. They are consecutive.
struct SpareBins {
    explicit SpareBins(const Circles& circles)
        : first(circles.n_subcarriers - circles.n_subcarriers / 2 + 1),
          count(circles.grid - circles.n_subcarriers - 1) {}
    std::size_t first, count;
};

bool is_on(const Circles& circles, std::size_t user, std::size_t code) {
    return static_cast<std::size_t>(circles.codes[user]) == code;
}

/// Sums the means of a code's users in planes 0 and 1, and their variances in plane 2.
void superpose(TapShape shape, const Circles& circles, SplitComplex<float> means,
               const float* variances, std::size_t beam, std::size_t code, const Unrolled& line) {
    line.clear();
    for (std::size_t user = 0; user < shape.users; ++user) {
        if (!is_on(circles, user, code)) {
            continue;
        }
        const auto turn = all(circles.turns[user]);
        const std::size_t row = shape.row(beam, user);
        const auto start = static_cast<std::size_t>(circles.starts[user]);
        for (std::size_t tap = 0; tap < shape.taps; tap += kLanes<float>) {
            const auto place = line.complex() + (start + tap);
            store(mul_add(turn, load(means + (row + tap)), load(place)), place);
            float* total = line.plane(2) + start + tap;
            store(load(total) + load(variances + row + tap), total);
        }
    }
    line.fold(3);
}

/// From the sums of `superpose` to the innovation in planes 0 and 1, the total variance in plane 2
/// and the precision in plane 3. mmimo/core/band_error.py has the equations.
void solve_circle(const Circles& circles, const Sample* received, float noise,
                  const Unrolled& line) {
    constexpr float kLeastNoise = 1e-9F;  // as LEAST_NOISE in band_error.py
    const std::size_t grid = circles.grid;
    const SpareBins spare(circles);
    const Fft<double> forward(grid, FftDirection::kForward), inverse(grid, FftDirection::kInverse);
    thread_local AlignedVector<Number> memory;
    Number* __restrict input = room_for(4 * grid + 3 * spare.count, memory);
    Number* __restrict weights = input + grid;
    Number* __restrict spectrum = weights + grid;
    Number* __restrict missing = spectrum + grid;
    Number* for_data = missing + grid;
    Number* for_dc = for_data + spare.count;
    Number* column = for_dc + spare.count;
    float* __restrict re = line.plane(0);
    float* __restrict im = line.plane(1);
    float* __restrict total = line.plane(2);
    float* __restrict precision = line.plane(3);

    auto strongest = all(0.0F);
    for (std::size_t i = 0; i < grid; i += kLanes<float>) {
        strongest = hn::Max(strongest, load(total + i));
    }
    strongest = hn::MaxOfLanes(hn::ScalableTag<float>(), strongest);
    noise = std::max(noise, kLeastNoise * hn::GetLane(strongest));
    for (std::size_t i = 0; i < grid; ++i) {
        total[i] += noise;
        re[i] = received[i].real() - re[i];
        im[i] = received[i].imag() - im[i];
        const double weight = 1.0 / total[i];
        weights[i] = weight;
        input[i] = {weight * re[i], weight * im[i]};
    }
    forward(weights, spectrum);
    forward(input, missing);

    // The unobserved bins take the values that leave the weighted residual nothing in them.
    std::copy_n(missing + spare.first, spare.count, for_data);
    std::copy_n(spectrum + spare.first, spare.count, for_dc);
    solve_toeplitz(spare.count, spectrum, for_data, for_dc, column);
    Number at_dc = missing[0], dc_weight = spectrum[0];
    for (std::size_t j = 0; j < spare.count; ++j) {
        at_dc -= std::conj(spectrum[spare.first + j]) * for_data[j];
        dc_weight -= std::conj(spectrum[spare.first + j]) * for_dc[j];
    }
    std::fill_n(input, grid, 0.0);
    input[0] = at_dc / dc_weight.real();
    for (std::size_t j = 0; j < spare.count; ++j) {
        input[spare.first + j] = for_data[j] - input[0] * for_dc[j];
    }
    inverse(input, missing);
    for (std::size_t i = 0; i < grid; ++i) {
        re[i] = static_cast<float>(weights[i].real() * (re[i] - missing[i].real()));
        im[i] = static_cast<float>(weights[i].real() * (im[i] - missing[i].imag()));
    }

    // The diagonal of F^H T^-1 F, by Gohberg and Semencul. The DC bin's small part is left out.
    std::fill_n(input, grid, 0.0);
    std::copy_n(column, spare.count, input);
    inverse(input, spectrum);
    for (std::size_t j = 0; j < spare.count; ++j) {
        input[j] *= (static_cast<double>(spare.count) - 2.0 * static_cast<double>(j));
    }
    inverse(input, missing);
    const double scale = 1.0 / column[0].real();
    for (std::size_t i = 0; i < grid; ++i) {
        const double weight = weights[i].real();
        const double unseen = scale * (spectrum[i].real() * missing[i].real() +
                                       spectrum[i].imag() * missing[i].imag());
        precision[i] = static_cast<float>(weight * std::max(1.0 - weight * unseen, 1e-9));
    }
}

/// Replaces planes 0 and 1 by what was received, less their part within the band.
void subtract_in_band(const Circles& circles, const Sample* received, const Unrolled& line) {
    const std::size_t grid = circles.grid;
    const SpareBins spare(circles);
    thread_local AlignedVector<Sample> memory;
    Sample* __restrict taps = room_for(2 * grid, memory);
    Sample* __restrict spectrum = taps + grid;
    float* __restrict re = line.plane(0);
    float* __restrict im = line.plane(1);
    const float scale = 1.0F / static_cast<float>(grid);
    for (std::size_t i = 0; i < grid; ++i) {
        taps[i] = {scale * re[i], scale * im[i]};
    }
    Fft<float>(grid, FftDirection::kForward)(taps, spectrum);
    spectrum[0] = 0;
    std::fill_n(spectrum + spare.first, spare.count, 0);
    Fft<float>(grid, FftDirection::kInverse)(spectrum, taps);
    for (std::size_t i = 0; i < grid; ++i) {
        re[i] = received[i].real() - taps[i].real();
        im[i] = received[i].imag() - taps[i].imag();
    }
}

}  // namespace

void InnovateBeam(TapShape shape, const Circles& circles, SplitComplex<float> means,
                  const float* variances, float noise, const Innovations& out,
                  const InnovationSums& sums, std::size_t beam) {
    thread_local AlignedVector<float> memory;
    const Unrolled line(circles.grid, shape.taps, memory);
    auto found = all(0.0F), expected = found;
    for (std::size_t code = 0; code < circles.n_codes; ++code) {
        superpose(shape, circles, means, variances, beam, code, line);
        const Sample* received = circles.received + (beam * circles.n_codes + code) * circles.grid;
        solve_circle(circles, received, noise, line);
        line.repeat(4);
        for (std::size_t i = 0; i < circles.grid; i += kLanes<float>) {
            found += energy(load(line.complex() + i));
            expected += load(line.plane(3) + i);
        }
        for (std::size_t user = 0; user < shape.users; ++user) {
            if (!is_on(circles, user, code)) {
                continue;
            }
            const std::size_t row = shape.row(beam, user);
            const auto start = static_cast<std::size_t>(circles.starts[user]);
            auto watched = all(0.0F);
            for (std::size_t tap = 0; tap < shape.taps; tap += kLanes<float>) {
                const auto value = load(line.complex() + (start + tap));
                const auto precision = load(line.plane(3) + start + tap);
                store(value, out.values + (row + tap));
                store(precision, out.precision + row + tap);
                store(load(line.plane(2) + start + tap), out.total + row + tap);
                watched += load(sums.watch + user * shape.taps + tap) * energy(value) / precision;
            }
            sums.users[beam * shape.users + user] = sum(watched);
        }
    }
    sums.noise[2 * beam] = noise * sum(found);
    sums.noise[2 * beam + 1] = noise * sum(expected);
}

void CorrelateBeam(TapShape shape, const Circles& circles, SplitComplex<float> means,
                   const float* variances, float noise, const Correlations& out, std::size_t beam) {
    const std::size_t reach = out.reach, n_lags = 2 * reach + 1, length = shape.taps + 2 * reach;
    thread_local AlignedVector<float> memory, own_memory;
    const Unrolled line(circles.grid, length, memory);
    float* own_start = room_for(2 * length, own_memory);
    const SplitComplex<float> own{own_start, own_start + length};
    for (std::size_t code = 0; code < circles.n_codes; ++code) {
        superpose(shape, circles, means, variances, beam, code, line);
        subtract_in_band(circles, circles.received + (beam * circles.n_codes + code) * circles.grid,
                         line);
        line.repeat(3);
        for (std::size_t user = 0; user < shape.users; ++user) {
            if (!is_on(circles, user, code)) {
                continue;
            }
            const auto mean = means + shape.row(beam, user);
            const auto start = static_cast<std::size_t>(circles.starts[user]);
            const std::size_t early = (start + reach * (circles.grid - 1)) % circles.grid;
            std::copy_n(line.plane(0) + early, length, own.re);
            std::copy_n(line.plane(1) + early, length, own.im);
            const auto turn = all(circles.turns[user]);
            auto power = all(0.0F), foreign = power;
            const float* variance = variances + shape.row(beam, user);
            for (std::size_t tap = 0; tap < shape.taps; tap += kLanes<float>) {
                const auto place = own + (reach + tap);
                store(mul_add(turn, load(mean + tap), load(place)), place);
                const auto weight = energy(load(mean + tap));
                const auto others = load(line.plane(2) + start + tap) - load(variance + tap);
                power += weight;
                foreign += weight * (hn::Max(others, all(0.0F)) + all(noise));
            }
            out.energies[beam * shape.users + user] = sum(power);
            out.foreign[beam * shape.users + user] = sum(foreign);
            for (std::size_t lag = 0; lag < n_lags; ++lag) {
                auto total = all(Sample());
                auto spread = power * all(noise);
                for (std::size_t tap = 0; tap < shape.taps; tap += kLanes<float>) {
                    total = conj_mul_add(load(mean + tap), load(own + (lag + tap)), total);
                    spread += energy(load(mean + tap)) * load(line.plane(2) + early + lag + tap);
                }
                out.values[(beam * shape.users + user) * n_lags + lag] = sum(total);
                out.spreads[(beam * shape.users + user) * n_lags + lag] = sum(spread);
            }
        }
    }
}

void FilterBeam(TapShape shape, const bool* chosen, const float* filters, std::size_t reach,
                float* values, std::size_t beam) {
    const std::size_t n_lags = 2 * reach + 1;
    thread_local AlignedVector<float> memory;
    float* padded = room_for(shape.taps + 2 * reach, memory);
    std::fill_n(padded, shape.taps + 2 * reach, 0.0F);
    for (std::size_t user = 0; user < shape.users; ++user) {
        float* row = values + shape.row(beam, user);
        std::copy_n(row, shape.taps, padded + reach);
        for (std::size_t tap = 0; chosen[user] && tap < shape.taps; tap += kLanes<float>) {
            auto total = all(0.0F);
            for (std::size_t j = 0; j < n_lags; ++j) {
                total += all(filters[user * n_lags + j]) * load(padded + tap + 2 * reach - j);
            }
            store(total, row + tap);
        }
    }
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(InnovateBeam);
HWY_EXPORT(CorrelateBeam);
HWY_EXPORT(FilterBeam);

void to_circle(const Sample* values, std::ptrdiff_t stride, std::size_t n_subcarriers, float scale,
               std::size_t grid, Sample* circle) {
    thread_local AlignedVector<Sample> memory;
    Sample* spectrum = room_for(grid, memory);
    std::fill_n(spectrum, grid, 0);
    const std::size_t below = n_subcarriers / 2;
    for (std::size_t s = 0; s < n_subcarriers; ++s, values += stride) {
        spectrum[s < below ? grid - below + s : s - below + 1] = scale * *values;
    }
    Fft<float>(grid, FftDirection::kInverse)(spectrum, circle);
}

void innovate(TapShape shape, const Circles& circles, SplitComplex<float> means,
              const float* variances, const float* noise, const Innovations& out,
              const InnovationSums& sums) {
    parallel_for(shape.beams, [&](std::size_t beam) {
        HWY_DYNAMIC_DISPATCH(InnovateBeam)
        (shape, circles, means, variances, noise[beam], out, sums, beam);
    });
}

void correlate_taps(TapShape shape, const Circles& circles, SplitComplex<float> means,
                    const float* variances, const float* noise, const Correlations& out) {
    parallel_for(shape.beams, [&](std::size_t beam) {
        HWY_DYNAMIC_DISPATCH(CorrelateBeam)
        (shape, circles, means, variances, noise[beam], out, beam);
    });
}

void filter_taps(TapShape shape, const bool* chosen, const float* filters, std::size_t reach,
                 float* values) {
    parallel_for(shape.beams, [&](std::size_t beam) {
        HWY_DYNAMIC_DISPATCH(FilterBeam)(shape, chosen, filters, reach, values, beam);
    });
}

}  // namespace mmimo
#endif
