#include "mmimo/coarse_channel.h"

#include <cstring>
#include <vector>

#include "mmimo/coming.h"
#include "mmimo/fft.h"
#include "mmimo/workers.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coarse_channel.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

constexpr hn::CappedTag<float, kGroup> d;
constexpr size_t kStep = hn::MaxLanes(d);
constexpr size_t kRowsAhead = 16;

/// Rows from `row` on of `points`, times `weights` and then times `ramp`, to the column `out`.
template <size_t kRows>
HWY_INLINE size_t Rows(ConstSampleMatrix points, const float* weights, const Lanes& ramp,
                       LaneMatrix out, size_t row) {
    for (; row + kRows <= points.rows; row += kRows) {
        for (size_t r = 0; r < kRows; ++r) {
            const Sample* coming = points.row(row + r + kRowsAhead);
            __builtin_prefetch(coming);
            __builtin_prefetch(coming + points.columns - 1);
        }
        for (size_t lane = 0; lane < kGroup; lane += kStep) {
            hn::Vec<decltype(d)> real[kRows];
            hn::Vec<decltype(d)> imaginary[kRows];
#pragma GCC unroll 4
            for (size_t r = 0; r < kRows; ++r) {
                real[r] = imaginary[r] = hn::Zero(d);
            }
            for (size_t n = 0; n < points.columns; ++n) {
                const auto weight = hn::LoadU(d, weights + n * kGroup + lane);
#pragma GCC unroll 4
                for (size_t r = 0; r < kRows; ++r) {
                    const auto* point = reinterpret_cast<const float*>(points.row(row + r) + n);
                    real[r] = hn::MulAdd(hn::Set(d, point[0]), weight, real[r]);
                    imaginary[r] = hn::MulAdd(hn::Set(d, point[1]), weight, imaginary[r]);
                }
            }
            const auto cosine = hn::Load(d, ramp.real + lane);
            const auto sine = hn::Load(d, ramp.imaginary + lane);
#pragma GCC unroll 4
            for (size_t r = 0; r < kRows; ++r) {
                Lanes& h = out.at(row + r, 0);
                hn::Store(hn::MulSub(real[r], cosine, imaginary[r] * sine), d, h.real + lane);
                hn::Store(hn::MulAdd(real[r], sine, imaginary[r] * cosine), d, h.imaginary + lane);
            }
        }
    }
    return row;
}

void Interpolate(ConstSampleMatrix points, const float* weights, const Lanes& ramp,
                 LaneMatrix out) {
    Rows<1>(points, weights, ramp, out, Rows<4>(points, weights, ramp, out, 0));
}

void Taper(const Sample* taps, const float* __restrict taper, size_t count, Sample* out) {
    const auto* __restrict from = reinterpret_cast<const float*>(taps);
    auto* __restrict to = reinterpret_cast<float*>(out);
    for (size_t n = 0; n < count; ++n) {
        to[2 * n] = from[2 * n] * taper[n];
        to[2 * n + 1] = from[2 * n + 1] * taper[n];
    }
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

using std::size_t;

HWY_EXPORT(Interpolate);
HWY_EXPORT(Taper);

namespace {

/// The delay that a user's spectrum is taken about, from 0 to G.
size_t centre_of(const CoarseChannel& from, size_t user) {
    const auto grid = static_cast<std::int64_t>(from.grid);
    return (static_cast<size_t>(from.first[user] % grid + grid) + from.width / 2) % from.grid;
}

/// exp(-2 pi i bin centre / G), which moves a spectrum from about its centre to delay 0.
Sample ramp_of(const CoarseChannel& from, size_t centre, size_t carrier) {
    return from.roots[static_cast<size_t>(from.bins[carrier]) * centre % from.grid];
}

/// How one subcarrier follows from a spectrum.
class Kernel {
public:
    Kernel(const CoarseChannel& from, size_t carrier) {
        const size_t group = carrier / kGroup;
        const float* lane = from.weights + group * from.span * kGroup + carrier % kGroup;
        size_t first = 0;
        while (first + kKernelPoints < from.span && lane[first * kGroup] == 0) {
            ++first;
        }
        start_ = from.starts[group] + first;
        for (size_t n = 0; n < 2 * kKernelPoints; ++n) {
            weights_[n / 4][n % 4] = lane[(first + n / 2) * kGroup];
        }
    }

    Sample operator()(const Sample* spectrum, Sample ramp) const {
        TwoSamples sum{};
        for (size_t n = 0; n < kKernelPoints / 2; ++n) {
            TwoSamples points;
            std::memcpy(&points, spectrum + start_ + 2 * n, sizeof points);
            sum += points * weights_[n];
        }
        const float real = sum[0] + sum[2];
        const float imaginary = sum[1] + sum[3];
        return {real * ramp.real() - imaginary * ramp.imag(),
                real * ramp.imag() + imaginary * ramp.real()};
    }

private:
    using TwoSamples = float __attribute__((vector_size(16)));

    TwoSamples weights_[kKernelPoints / 2];
    size_t start_;
};

}  // namespace

void coarse_spectra(const Stencil& stencil, const Sample* taps, size_t count, Sample* spectra) {
    const size_t size = stencil.size, width = stencil.width, early = width / 2;
    const Fft<float> fft(size, FftDirection::kForward);
    const auto taper = HWY_DYNAMIC_DISPATCH(Taper);
    parallel_ranges(count, items_for(kFftCost * size), [&](size_t row, size_t end) {
        thread_local AlignedVector<Sample> scratch;
        Sample* padded = room_for(size, scratch);
        std::fill_n(padded, size, Sample());
        for (; row < end; ++row) {
            const Sample* own = taps + row * width;
            Sample* spectrum = spectra + row * stencil.length;
            if (row + 1 < count) {
                Coming{reinterpret_cast<const char*>(spectrum + stencil.length),
                       stencil.length * sizeof(Sample) / kAlignment}
                    .fetch(kLinesInFlight);
            }
            taper(own, stencil.taper, early, padded + size - early);
            taper(own + early, stencil.taper + early, width - early, padded);
            fft(padded, spectrum);
            for (size_t n = size; n < stencil.length; ++n) {
                spectrum[n] = spectrum[n - size];
            }
        }
    });
}

void load_group(const CoarseChannel& from, size_t frame, size_t group, const LaneMatrix& to) {
    const float* weights = from.weights + group * from.span * kGroup;
    for (size_t k = 0; k < from.n_users; ++k) {
        const size_t user = frame * from.n_users + k;
        const size_t centre = centre_of(from, user);
        Lanes ramp;
        for (size_t lane = 0; lane < kGroup; ++lane) {
            const Sample root = ramp_of(from, centre, group * kGroup + lane);
            ramp.real[lane] = root.real();
            ramp.imaginary[lane] = root.imag();
        }
        const Sample* first = from.spectra + user * from.n_antennas * from.length;
        const ConstSampleMatrix points{first + from.starts[group], from.n_antennas, from.span,
                                       from.length};
        HWY_DYNAMIC_DISPATCH(Interpolate)(points, weights, ramp, to.columns_from(k, 1));
    }
}

void pick_carriers(const CoarseChannel& from, MatrixView<const std::int64_t> carriers,
                   Sample* out) {
    const size_t n_users = from.n_users;
    const size_t count = carriers.columns;
    for (size_t frame = 0; frame < carriers.rows; ++frame) {
        std::vector<Kernel> kernels;
        std::vector<Sample> ramps;
        for (size_t c = 0; c < count; ++c) {
            kernels.emplace_back(from, carriers.row(frame)[c]);
            for (size_t k = 0; k < n_users; ++k) {
                ramps.push_back(
                    ramp_of(from, centre_of(from, frame * n_users + k), carriers.row(frame)[c]));
            }
        }
        const size_t user_stride = from.n_antennas * from.length;
        const size_t grain = items_for(8 * kKernelPoints * count * n_users);
        parallel_ranges(from.n_antennas, grain, [&](size_t begin, size_t end) {
            for (size_t m = begin; m < end; ++m) {
                const Sample* spectra =
                    from.spectra + frame * n_users * user_stride + m * from.length;
                for (size_t c = 0; c < count; ++c) {
                    const Kernel kernel = kernels[c];
                    Sample* h = out + ((frame * count + c) * from.n_antennas + m) * n_users;
                    for (size_t k = 0; k < n_users; ++k) {
                        h[k] = kernel(spectra + k * user_stride, ramps[c * n_users + k]);
                    }
                }
            }
        });
    }
}

}  // namespace mmimo
#endif
