#include "mmimo/fir.h"

#include <algorithm>

#include "mmimo/aligned.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fir.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

/// The taps are real, so real and imaginary parts go through alike. Returns the first part left.
template <size_t kVectors, class D>
HWY_INLINE size_t Parts(D d, const float* parts, const float* taps, size_t n_taps, float* out,
                        size_t i, size_t count) {
    const size_t step = hn::Lanes(d);
    for (; i + kVectors * step <= count; i += kVectors * step) {
        hn::Vec<D> sums[kVectors];
        std::fill_n(sums, kVectors, hn::Zero(d));
        for (size_t tap = 0; tap < n_taps; ++tap) {
#pragma GCC unroll 4
            for (size_t v = 0; v < kVectors; ++v) {
                const auto values = hn::LoadU(d, parts + i + 2 * tap + v * step);
                sums[v] = hn::MulAdd(hn::Set(d, taps[tap]), values, sums[v]);
            }
        }
        for (size_t v = 0; v < kVectors; ++v) {
            hn::StoreU(sums[v], d, out + i + v * step);
        }
    }
    return i;
}

void Correlate(const Sample* samples, const float* taps, size_t n_taps, Sample* out, size_t count) {
    const auto* from = reinterpret_cast<const float*>(samples);
    auto* to = reinterpret_cast<float*>(out);
    const size_t done = Parts<4>(hn::ScalableTag<float>(), from, taps, n_taps, to, 0, 2 * count);
    Parts<1>(hn::CappedTag<float, 2>(), from, taps, n_taps, to, done, 2 * count);
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(Correlate);

void correlate_rows(ConstSampleMatrix samples, std::ptrdiff_t start, MatrixView<const float> taps,
                    SampleMatrix out) {
    thread_local AlignedVector<Sample> scratch;
    const auto length = static_cast<std::ptrdiff_t>(out.columns + taps.columns - 1);
    const auto available = static_cast<std::ptrdiff_t>(samples.columns);
    const std::ptrdiff_t begin = std::clamp<std::ptrdiff_t>(-start, 0, length);
    const std::ptrdiff_t end = std::clamp(available - start, begin, length);
    Sample* padded = room_for(length, scratch);
    std::fill(padded, padded + begin, Sample());
    std::fill(padded + end, padded + length, Sample());
    for (std::size_t row = 0; row < out.rows; ++row) {
        if (begin < end) {
            std::copy_n(samples.row(row) + (start + begin), end - begin, padded + begin);
        }
        const auto correlate = HWY_DYNAMIC_DISPATCH(Correlate);
        correlate(padded, taps.row(row), taps.columns, out.row(row), out.columns);
    }
}

}  // namespace mmimo
#endif
