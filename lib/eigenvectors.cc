#include <cmath>

#include "mmimo/secular.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "eigenvectors.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

void AlignColumns(size_t n, double* const* columns, const double* x, double* weights) {
    const hn::CappedTag<double, 8> d;
    const size_t half = padded(n);
    for (size_t j = 0; j < n; ++j) {
        double* column = columns[j];
        auto real = hn::Zero(d);
        auto imag = hn::Zero(d);
        for (size_t r = 0; r < n; r += hn::Lanes(d)) {
            const auto a = hn::LoadU(d, column + r);
            const auto b = hn::LoadU(d, column + half + r);
            real += hn::MulAdd(a, hn::LoadU(d, x + r), b * hn::LoadU(d, x + half + r));
            imag += hn::MulSub(a, hn::LoadU(d, x + half + r), b * hn::LoadU(d, x + r));
        }
        const double re = hn::GetLane(hn::SumOfLanes(d, real));
        const double im = hn::GetLane(hn::SumOfLanes(d, imag));
        weights[j] = std::sqrt(re * re + im * im);
        if (weights[j] <= 1e-100) {
            continue;
        }
        const double inverse = 1.0 / weights[j];
        const auto cosine = hn::Set(d, re * inverse);
        const auto sine = hn::Set(d, im * inverse);
        for (size_t r = 0; r < n; r += hn::Lanes(d)) {
            const auto a = hn::LoadU(d, column + r);
            const auto b = hn::LoadU(d, column + half + r);
            hn::StoreU(hn::MulSub(a, cosine, b * sine), d, column + r);
            hn::StoreU(hn::MulAdd(a, sine, b * cosine), d, column + half + r);
        }
    }
}

void MixColumns(size_t n, size_t length, const double* const* from, const double* mix,
                double* const* to) {
    constexpr hn::CappedTag<double, 8> d;
    constexpr size_t kWidth = hn::MaxLanes(d);
    constexpr size_t kColumns = 4;
    const size_t stride = padded(n);
    for (size_t r = 0; r < length; r += 2 * kWidth) {
        for (size_t i = 0; i < n; i += kColumns) {
            auto zero = hn::Zero(d);
            decltype(zero) upper[kColumns] = {zero, zero, zero, zero};
            decltype(zero) lower[kColumns] = {zero, zero, zero, zero};
            for (size_t j = 0; j < n; ++j) {
                const auto a = hn::LoadU(d, from[j] + r);
                const auto b = hn::LoadU(d, from[j] + r + kWidth);
                for (size_t c = 0; c < kColumns; ++c) {
                    const auto factor = hn::Set(d, mix[j * stride + i + c]);
                    upper[c] = hn::MulAdd(a, factor, upper[c]);
                    lower[c] = hn::MulAdd(b, factor, lower[c]);
                }
            }
            for (size_t c = 0; c < kColumns; ++c) {
                hn::StoreU(upper[c], d, to[i + c] + r);
                hn::StoreU(lower[c], d, to[i + c] + r + kWidth);
            }
        }
    }
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(AlignColumns);
HWY_EXPORT(MixColumns);

void align_columns(std::size_t n, double* const* columns, const double* x, double* weights) {
    HWY_DYNAMIC_DISPATCH(AlignColumns)(n, columns, x, weights);
}

void mix_columns(std::size_t n, std::size_t length, const double* const* from, const double* mix,
                 double* const* to) {
    HWY_DYNAMIC_DISPATCH(MixColumns)(n, length, from, mix, to);
}

}  // namespace mmimo
#endif
