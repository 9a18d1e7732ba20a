// The loops are plain ones over real numbers, which the compiler vectorises for each SIMD path.
#include "mmimo/circle.h"

#include <algorithm>

#include "mmimo/aligned.h"
#include "mmimo/fft.h"
#include "mmimo/toeplitz.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "circle.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex_lanes.h"

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
using namespace split;
namespace {
using std::size_t;

constexpr float kLeastNoise = 1e-9F;  // as LEAST_NOISE in band_error.py
// The strongest tap's variance over the noise bounds the condition of the Toeplitz matrix. Up to
// this, single precision leaves errors 40 dB under the noise, at half the time.
constexpr float kSinglePrecisionRange = 2000;

template <typename T>
T* parts(std::complex<T>* values) {
    return reinterpret_cast<T*>(values);
}

const float* parts(const Sample* values) { return reinterpret_cast<const float*>(values); }

float largest(const float* values, size_t count) {
    auto most = all(0.0F);
    size_t i = 0;
    for (; i + kLanes<float> <= count; i += kLanes<float>) {
        most = hn::Max(most, load(values + i));
    }
    float result = hn::GetLane(hn::MaxOfLanes(hn::ScalableTag<float>(), most));
    for (; i < count; ++i) {
        result = std::max(result, values[i]);
    }
    return result;
}

/// to = scale from. Returns the sum of the squares of `from`.
float scale_run(const float* from, size_t count, float scale, float* to) {
    auto squares = all(0.0F);
    size_t i = 0;
    for (; i + kLanes<float> <= count; i += kLanes<float>) {
        squares = hn::MulAdd(load(from + i), load(from + i), squares);
        store(load(from + i) * all(scale), to + i);
    }
    float result = sum(squares);
    for (; i < count; ++i) {
        result += from[i] * from[i];
        to[i] = from[i] * scale;
    }
    return result;
}

/// Weights are the noise over a tap's total variance, so that none exceeds 1.
template <typename T>
class CircleSolver {
public:
    using Number = std::complex<T>;

    CircleSolver(CircleBand band, float noise, const CirclePlanes& planes)
        : band_(band),
          noise_(noise),
          planes_(planes),
          forward_(band.grid, FftDirection::kForward),
          inverse_(band.grid, FftDirection::kInverse) {
        thread_local AlignedVector<Number> memory;
        const size_t step = (band.grid / 8 + 1) * 8;  // whole cache lines
        input_ = room_for(5 * step + 3 * band.n_spare(), memory);
        second_input_ = input_ + step;
        output_ = input_ + 2 * step;
        second_output_ = input_ + 3 * step;
        weights_ = parts(input_ + 4 * step);
        column_ = input_ + 5 * step;
    }

    void solve(const Sample* received, float strongest) {
        weigh(parts(received), planes_.real, planes_.imaginary, planes_.total, weights_,
              parts(input_), parts(second_input_));
        forward_(input_, output_);
        forward_(second_input_, second_output_);
        fill_unobserved(output_, second_output_);
        inverse_(input_, output_);
        subtract(parts(output_), weights_, planes_.real, planes_.imaginary);

        // The diagonal of F^H T^-1 F, by Gohberg and Semencul. The DC bin's small part is left out.
        const size_t n_spare = band_.n_spare();
        input_[0] = 0;
        std::fill_n(input_ + band_.first_spare(), n_spare, T());
        std::copy_n(column_, n_spare, input_);
        inverse_(input_, output_);
        for (size_t j = 0; j < n_spare; ++j) {
            input_[j] *= static_cast<T>(n_spare) - 2 * static_cast<T>(j);
        }
        inverse_(input_, second_output_);
        // No tap is known less well than if all were as strong as the strongest.
        const T least =
            static_cast<T>(band_.n_subcarriers) / static_cast<T>(band_.grid) / strongest;
        find_precision(parts(output_), parts(second_output_), weights_, least, planes_.precision);
    }

private:
    HWY_NOINLINE void weigh(const float* __restrict received, float* __restrict re,
                            float* __restrict im, float* __restrict total, T* __restrict weights,
                            T* __restrict weighted, T* __restrict complex_weights) const {
        const float noise = noise_;
        for (size_t i = 0, grid = band_.grid; i < grid; ++i) {
            total[i] += noise;
            re[i] = received[2 * i] - re[i];
            im[i] = received[2 * i + 1] - im[i];
            weights[i] = complex_weights[2 * i] = noise / total[i];
            complex_weights[2 * i + 1] = 0;
            weighted[2 * i] = weights[i] * re[i];
            weighted[2 * i + 1] = weights[i] * im[i];
        }
    }

    /// Sets `input_` to the values in the unobserved bins that leave the weighted residual, whose
    /// spectrum is `residual`, nothing in them. `weights` is the weights' spectrum.
    void fill_unobserved(const Number* residual, const Number* weights) {
        const size_t first = band_.first_spare(), count = band_.n_spare();
        Number* for_data = column_ + count;
        Number* for_dc = for_data + count;
        std::copy_n(residual + first, count, for_data);
        std::copy_n(weights + first, count, for_dc);
        solve_toeplitz(count, weights, for_data, for_dc, column_);
        Number at_dc = residual[0], dc_weight = weights[0];
        for (size_t j = 0; j < count; ++j) {
            at_dc -= std::conj(weights[first + j]) * for_data[j];
            dc_weight -= std::conj(weights[first + j]) * for_dc[j];
        }
        std::fill_n(parts(input_), 2 * band_.grid, T());
        input_[0] = at_dc / dc_weight.real();
        for (size_t j = 0; j < count; ++j) {
            input_[first + j] = for_data[j] - input_[0] * for_dc[j];
        }
    }

    HWY_NOINLINE void subtract(const T* __restrict missing, const T* __restrict weights,
                               float* __restrict re, float* __restrict im) const {
        const T scale = 1 / T(noise_);
        for (size_t i = 0, grid = band_.grid; i < grid; ++i) {
            re[i] = static_cast<float>(scale * weights[i] * (re[i] - missing[2 * i]));
            im[i] = static_cast<float>(scale * weights[i] * (im[i] - missing[2 * i + 1]));
        }
    }

    HWY_NOINLINE void find_precision(const T* __restrict plain, const T* __restrict tapered,
                                     const T* __restrict weights, T least,
                                     float* __restrict precision) const {
        const T scale = 1 / T(noise_), norm = 1 / column_[0].real();
        for (size_t i = 0, grid = band_.grid; i < grid; ++i) {
            const T unseen =
                norm * (plain[2 * i] * tapered[2 * i] + plain[2 * i + 1] * tapered[2 * i + 1]);
            const T value = scale * weights[i] * (1 - weights[i] * unseen);
            precision[i] = static_cast<float>(value < least ? least : value);
        }
    }

    CircleBand band_;
    float noise_;
    const CirclePlanes& planes_;
    Fft<T> forward_, inverse_;
    Number *input_, *second_input_, *output_, *second_output_;
    Number* column_;  ///< the first of T^-1, and behind it room for two right sides
    T* weights_;
};

HWY_NOINLINE void interleave(const float* __restrict re, const float* __restrict im, size_t count,
                             float scale, float* __restrict out) {
    for (size_t i = 0; i < count; ++i) {
        out[2 * i] = scale * re[i];
        out[2 * i + 1] = scale * im[i];
    }
}

HWY_NOINLINE void split_difference(const float* __restrict a, const float* __restrict b,
                                   size_t count, float* __restrict re, float* __restrict im) {
    for (size_t i = 0; i < count; ++i) {
        re[i] = a[2 * i] - b[2 * i];
        im[i] = a[2 * i + 1] - b[2 * i + 1];
    }
}

}  // namespace

float ToCircle(CircleBand band, const Sample* values, std::ptrdiff_t stride, float scale,
               Sample* circle) {
    thread_local AlignedVector<Sample> memory;
    const size_t count = band.n_subcarriers, below = count / 2;
    Sample* spectrum = room_for(band.grid + count, memory);
    if (stride != 1) {
        for (size_t s = 0; s < count; ++s, values += stride) {
            spectrum[band.grid + s] = *values;
        }
        values = spectrum + band.grid;
    }
    spectrum[0] = 0;
    std::fill_n(spectrum + band.first_spare(), band.n_spare(), 0);
    const float energy =
        scale_run(parts(values), 2 * below, scale, parts(spectrum + band.grid - below)) +
        scale_run(parts(values + below), 2 * (count - below), scale, parts(spectrum + 1));
    Fft<float>(band.grid, FftDirection::kInverse)(spectrum, circle);
    return energy;
}

void SolveCircle(CircleBand band, const Sample* received, float noise, const CirclePlanes& planes) {
    const float strongest = largest(planes.total, band.grid);
    noise = std::max(noise, kLeastNoise * strongest);
    if (strongest < kSinglePrecisionRange * noise) {
        CircleSolver<float>(band, noise, planes).solve(received, strongest + noise);
    } else {
        CircleSolver<double>(band, noise, planes).solve(received, strongest + noise);
    }
}

void SubtractInBand(CircleBand band, const Sample* received, const CirclePlanes& planes) {
    thread_local AlignedVector<Sample> memory[2];
    const size_t grid = band.grid;
    Sample* taps = room_for(grid, memory[0]);
    Sample* spectrum = room_for(grid, memory[1]);
    interleave(planes.real, planes.imaginary, grid, 1 / static_cast<float>(grid), parts(taps));
    Fft<float>(grid, FftDirection::kForward)(taps, spectrum);
    spectrum[0] = 0;
    std::fill_n(spectrum + band.first_spare(), band.n_spare(), 0);
    Fft<float>(grid, FftDirection::kInverse)(spectrum, taps);
    split_difference(parts(received), parts(taps), grid, planes.real, planes.imaginary);
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(ToCircle);
HWY_EXPORT(SolveCircle);
HWY_EXPORT(SubtractInBand);

float to_circle(CircleBand band, const Sample* values, std::ptrdiff_t stride, float scale,
                Sample* circle) {
    return HWY_DYNAMIC_DISPATCH(ToCircle)(band, values, stride, scale, circle);
}

void solve_circle(CircleBand band, const Sample* received, float noise,
                  const CirclePlanes& planes) {
    HWY_DYNAMIC_DISPATCH(SolveCircle)(band, received, noise, planes);
}

void subtract_in_band(CircleBand band, const Sample* received, const CirclePlanes& planes) {
    HWY_DYNAMIC_DISPATCH(SubtractInBand)(band, received, planes);
}

}  // namespace mmimo
#endif
