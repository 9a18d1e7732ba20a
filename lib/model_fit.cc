#include "mmimo/model_fit.h"

#include <algorithm>
#include <vector>

#include "mmimo/aligned.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "model_fit.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
// These must follow Highway's own.
#include <hwy/contrib/math/math-inl.h>

#include "complex_lanes.h"

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
using namespace split;
using std::size_t;

constexpr size_t kWidth = kLanes<float>;
// Four complex sums at a time fit the 16 registers of AVX2.
constexpr size_t kTile = 4;
// A window of so many beams stays in the first-level cache.
constexpr size_t kPieceBeams = 32;

/// Adds sum_i x[i + l step] conj(x[i]) to lags[l]. Zeros follow the `length` elements of x.
HWY_INLINE void AddLags(SplitComplex<float> x, size_t length, size_t step, size_t n_lags,
                        std::complex<double>* lags) {
    for (size_t lag = 0; lag < n_lags && lag * step < length; lag += kTile) {
        const Complex<float> zero{all(0.0F), all(0.0F)};
        Complex<float> sums[kTile] = {zero, zero, zero, zero};
        for (size_t i = 0; i < length - lag * step; i += kWidth) {
            const Complex<float> early{load(x.re + i), load(x.im + i)};
#pragma GCC unroll 4
            for (size_t t = 0; t < kTile; ++t) {
                const size_t at = i + (lag + t) * step;
                sums[t] = conj_mul_add<float>(early, {load(x.re + at), load(x.im + at)}, sums[t]);
            }
        }
#pragma GCC unroll 4
        for (size_t t = 0; t < kTile; ++t) {
            if (lag + t < n_lags) {
                lags[lag + t] += sum(sums[t]);
            }
        }
    }
}

void CorrelateSeries(const TaperedSeries& series, size_t n_lags, std::complex<double>* lags) {
    const size_t room = (n_lags + kTile) * kPieceBeams + kWidth;
    AlignedVector<float> memory(2 * room);
    const SplitComplex<float> x{memory.data(), memory.data() + room};
    const size_t span = *std::max_element(series.positions, series.positions + series.n_frames) + 1;
    std::fill_n(lags, n_lags, 0.0);
    for (size_t s = 0; s < series.n_carriers; ++s) {
        for (size_t first = 0; first < series.n_beams; first += kPieceBeams) {
            const size_t count = std::min(kPieceBeams, series.n_beams - first);
            std::fill(memory.begin(), memory.end(), 0.0F);
            for (size_t f = 0; f < series.n_frames; ++f) {
                const Sample* values = series.frames[f] + series.offset + s * series.stride;
                const size_t at = series.positions[f] * count;
                for (size_t m = 0; m < count; ++m) {
                    const float scale = series.taper[f] * series.weights[first + m];
                    x.re[at + m] = scale * values[first + m].real();
                    x.im[at + m] = scale * values[first + m].imag();
                }
            }
            AddLags(x, span * count, count, n_lags, lags);
        }
    }
}

void WhittleCosts(const double* spectrum, const double* weights, MatrixView<const double> shapes,
                  double share, double* costs) {
    const hn::ScalableTag<double> d;
    for (size_t first = 0; first < shapes.columns; first += kLanes<double>) {
        const size_t count = std::min(kLanes<double>, shapes.columns - first);
        double lanes[kLanes<double>] = {};
        Real<double> cost = all(0.0);
        for (size_t b = 0; b < shapes.rows; ++b) {
            const double* shape = shapes.row(b) + first;
            if (count < kLanes<double>) {
                shape = std::copy_n(shape, count, lanes) - count;
            }
            const Real<double> expected = all(1.0) + all(share) * load(shape);
            const Real<double> term = hn::Log(d, expected) + all(spectrum[b]) / expected;
            cost = hn::MulAdd(all(weights[b]), term, cost);
        }
        store(cost, lanes);
        std::copy_n(lanes, count, costs + first);
    }
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(CorrelateSeries);
HWY_EXPORT(WhittleCosts);

void correlate_series(const TaperedSeries& series, std::size_t n_lags, std::complex<double>* lags) {
    HWY_DYNAMIC_DISPATCH(CorrelateSeries)(series, n_lags, lags);
}

void whittle_costs(const double* spectrum, const double* weights, MatrixView<const double> shapes,
                   double share, double* costs) {
    HWY_DYNAMIC_DISPATCH(WhittleCosts)(spectrum, weights, shapes, share, costs);
}

void mean_over_frames(const std::vector<const float*>& frames, std::size_t size, float* mean) {
    std::fill_n(mean, size, 0.0F);
    const float weight = 1 / static_cast<float>(frames.size());
    for (const float* frame : frames) {
        for (std::size_t i = 0; i < size; ++i) {
            mean[i] += weight * frame[i];
        }
    }
}

void add_powers(const float* energy, const float* noise, const float* scale, const float* power,
                std::size_t size, float* __restrict sums) {
    for (std::size_t i = 0; i < size; ++i) {
        const float scaled = noise[i] * scale[i];
        const float weight = 1 / ((power[i] + scaled) * (power[i] + scaled));
        sums[i] += weight;
        sums[size + i] += weight * (energy[i] - scaled);
        sums[2 * size + i] += weight * scaled;
    }
}

}  // namespace mmimo
#endif
