// Rows of b are loaded as they lie, and turned by i in registers, once for a whole tile of rows.
#include "mmimo/direct_product.h"

#include <algorithm>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "direct_product.cc"
#include <hwy/cache_control.h>
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

using Floats = hn::ScalableTag<float>;
constexpr size_t kLanes = hn::MaxLanes(Floats());
constexpr size_t kTileRows = kLanes >= 16 ? 6 : 5;
constexpr size_t kTileVectors = kLanes >= 16 ? 4 : 2;  // 32 or 16 registers

#if HWY_TARGET != HWY_SCALAR
template <size_t kRows, size_t kVectors, class D>
HWY_INLINE void Tile(D d, ConstSampleMatrix a, ConstSampleMatrix b, SampleMatrix out, size_t row,
                     size_t column) {
    const size_t lanes = hn::Lanes(d);
    const auto signs = hn::OddEven(hn::Zero(d), hn::SignBit(d));
    const auto* factors = reinterpret_cast<const float*>(a.row(row));
    const auto* source = reinterpret_cast<const float*>(b.data + column);
    hn::Vec<D> sums[kRows][kVectors];
    for (size_t r = 0; r < kRows; ++r) {
        for (size_t v = 0; v < kVectors; ++v) {
            sums[r][v] = hn::Zero(d);
        }
    }
    for (size_t n = 0; n < a.columns; ++n, source += 2 * b.stride) {
        hn::Vec<D> values[kVectors];
#pragma GCC unroll 2
        for (size_t part = 0; part < 2; ++part) {
#pragma GCC unroll 4
            for (size_t v = 0; v < kVectors; ++v) {
                values[v] = part == 0 ? hn::LoadU(d, source + v * lanes)
                                      : hn::Xor(hn::Reverse2(d, values[v]), signs);
            }
#pragma GCC unroll 8
            for (size_t r = 0; r < kRows; ++r) {
                const auto factor = hn::Set(d, factors[2 * (r * a.stride + n) + part]);
#pragma GCC unroll 4
                for (size_t v = 0; v < kVectors; ++v) {
                    sums[r][v] = hn::MulAdd(factor, values[v], sums[r][v]);
                }
            }
        }
    }
#pragma GCC unroll 8
    for (size_t r = 0; r < kRows; ++r) {
#pragma GCC unroll 4
        for (size_t v = 0; v < kVectors; ++v) {
            hn::StoreU(sums[r][v], d,
                       reinterpret_cast<float*>(out.row(row + r) + column) + v * lanes);
        }
    }
}

/// Does the columns from `column` on that fill whole vectors, and returns the first one left.
template <size_t kVectors, class D>
size_t Panels(D d, ConstSampleMatrix a, ConstSampleMatrix b, SampleMatrix out, size_t column) {
    const size_t width = kVectors * hn::Lanes(d) / 2;
    for (; column + width <= b.columns; column += width) {
        size_t row = 0;
        for (; row + kTileRows <= a.rows; row += kTileRows) {
            Tile<kTileRows, kVectors>(d, a, b, out, row, column);
        }
        for (; row + 2 <= a.rows; row += 2) {
            Tile<2, kVectors>(d, a, b, out, row, column);
        }
        if (row < a.rows) {
            Tile<1, kVectors>(d, a, b, out, row, column);
        }
    }
    if constexpr (kVectors > 1) {
        return Panels<kVectors - 1>(d, a, b, out, column);
    }
    return column;
}
#endif

void MultiplyOnce(ConstSampleMatrix a, ConstSampleMatrix b, SampleMatrix out) {
    size_t column = 0;
#if HWY_TARGET != HWY_SCALAR
    column = Panels<kTileVectors>(Floats(), a, b, out, column);
    column = Panels<1>(hn::CappedTag<float, 4>(), a, b, out, column);
#endif
    for (; column < b.columns; ++column) {
        for (size_t row = 0; row < a.rows; ++row) {
            float real = 0;
            float imaginary = 0;
            for (size_t n = 0; n < a.columns; ++n) {
                const Sample x = a.row(row)[n];
                const Sample y = b.row(n)[column];
                real += x.real() * y.real() - x.imag() * y.imag();
                imaginary += x.real() * y.imag() + x.imag() * y.real();
            }
            out.row(row)[column] = {real, imaginary};
        }
    }
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(MultiplyOnce);

void multiply_once(ConstSampleMatrix a, ConstSampleMatrix b, SampleMatrix out) {
    HWY_DYNAMIC_DISPATCH(MultiplyOnce)(a, b, out);
}

void adjoint(ConstSampleMatrix a, SampleMatrix out) {
    constexpr std::size_t kLine = 8;
    for (std::size_t first = 0; first < a.rows; first += kLine) {
        const std::size_t last = std::min(first + kLine, a.rows);
        for (std::size_t column = 0; column < a.columns; ++column) {
            for (std::size_t row = first; row < last; ++row) {
                out.row(column)[row] = std::conj(a.row(row)[column]);
            }
        }
    }
}

}  // namespace mmimo
#endif
