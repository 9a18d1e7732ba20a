// Rows of b are loaded as they lie. A complex product takes three real ones, after Gauss:
// re re, im im, and (re + im)(re + im).
#include "mmimo/direct_product.h"

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "direct_product.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

using Floats = hn::ScalableTag<float>;
constexpr size_t kLanes = hn::MaxLanes(Floats());
constexpr size_t kTileRows = kLanes >= 16 ? 8 : 4;  // three sums each, in 32 or 16 registers

/// Brings memory that is needed later into the cache, a little in each step of the arithmetic.
struct Prefetcher {
    std::uintptr_t next;  // not a pointer, as it may run past the end
    size_t step;

    HWY_INLINE void advance() {
        __builtin_prefetch(reinterpret_cast<const void*>(next), 0, 2);  // NOLINT(*-int-to-ptr)
        next += step;
    }
};

#if HWY_TARGET != HWY_SCALAR
struct Product {
    ConstSampleMatrix a;
    const float* a_sums;  ///< real plus imaginary part, as densely as a would be
    ConstSampleMatrix b;
    SampleMatrix out;
    Prefetcher prefetcher;
};

/// One or two vectors of columns. A vector's sum holds re re and im im side by side, and the two
/// vectors share the third sum, in even and odd lanes.
template <size_t kRows, size_t kVectors, class D>
HWY_INLINE void Tile(D d, Product& product, size_t row, size_t column) {
    const hn::Repartition<double, D> pairs;
    const size_t lanes = hn::Lanes(d);
    const ConstSampleMatrix a = product.a;
    const float* a_sums = product.a_sums + row * a.columns;
    const auto* source = reinterpret_cast<const float*>(product.b.data + column);
    Prefetcher prefetcher = product.prefetcher;
    hn::Vec<D> sums[kRows][3];
#pragma GCC unroll 24
    for (size_t i = 0; i < 3 * kRows; ++i) {
        sums[i / 3][i % 3] = hn::Zero(d);
    }
    for (size_t n = 0; n < a.columns; ++n, source += 2 * product.b.stride) {
        prefetcher.advance();
        const auto left = hn::LoadU(d, source);
        const auto right = hn::LoadU(d, source + (kVectors - 1) * lanes);
        const auto both = hn::OddEven(right, left) + hn::Reverse2(d, hn::OddEven(left, right));
#pragma GCC unroll 8
        for (size_t r = 0; r < kRows; ++r) {
            double bits = 0;
            std::memcpy(&bits, a.row(row + r) + n, sizeof bits);
            const auto factor = hn::BitCast(d, hn::Set(pairs, bits));
            sums[r][0] = hn::MulAdd(factor, left, sums[r][0]);
            if constexpr (kVectors == 2) {
                sums[r][1] = hn::MulAdd(factor, right, sums[r][1]);
            }
            sums[r][2] = hn::MulAdd(hn::Set(d, a_sums[r * a.columns + n]), both, sums[r][2]);
        }
    }
    product.prefetcher = prefetcher;
#pragma GCC unroll 8
    for (size_t r = 0; r < kRows; ++r) {
#pragma GCC unroll 2
        for (size_t v = 0; v < kVectors; ++v) {
            const auto third = v == 0 ? hn::Reverse2(d, sums[r][2]) : sums[r][2];
            const auto result = hn::OddEven(third - sums[r][v], sums[r][v]);
            hn::StoreU(result - hn::Reverse2(d, sums[r][v]), d,
                       reinterpret_cast<float*>(product.out.row(row + r) + column) + v * lanes);
        }
    }
}

/// Does the columns from `column` on that fill whole panels, and returns the first one left.
template <size_t kVectors, class D>
size_t Panels(D d, Product& product, size_t column) {
    const size_t width = kVectors * hn::Lanes(d) / 2;
    for (; column + width <= product.b.columns; column += width) {
        size_t row = 0;
        for (; row + kTileRows <= product.a.rows; row += kTileRows) {
            Tile<kTileRows, kVectors>(d, product, row, column);
        }
        for (; row + 2 <= product.a.rows; row += 2) {
            Tile<2, kVectors>(d, product, row, column);
        }
        if (row < product.a.rows) {
            Tile<1, kVectors>(d, product, row, column);
        }
    }
    return column;
}
#endif

void MultiplyOnce(ConstSampleMatrix a, ConstSampleMatrix b, SampleMatrix out,
                  [[maybe_unused]] const Sample* next_b) {
    size_t column = 0;
#if HWY_TARGET != HWY_SCALAR
    const std::unique_ptr<float[]> a_sums(new float[a.rows * a.columns]);
    for (size_t row = 0; row < a.rows; ++row) {
        for (size_t n = 0; n < a.columns; ++n) {
            a_sums[row * a.columns + n] = a.row(row)[n].real() + a.row(row)[n].imag();
        }
    }
    // Two vectors of b take part in one step of each tile of rows.
    const size_t step = 2 * kLanes * sizeof(float) * kTileRows / std::max(a.rows, kTileRows);
    const Prefetcher prefetcher{
        reinterpret_cast<std::uintptr_t>(next_b != nullptr ? next_b : b.data),
        next_b != nullptr ? step : 0};
    Product product{a, a_sums.get(), b, out, prefetcher};
    column = Panels<2>(Floats(), product, column);
    column = Panels<1>(Floats(), product, column);
    column = Panels<1>(hn::CappedTag<float, 4>(), product, column);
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

void multiply_once(ConstSampleMatrix a, ConstSampleMatrix b, SampleMatrix out,
                   const Sample* next_b) {
    HWY_DYNAMIC_DISPATCH(MultiplyOnce)(a, b, out, next_b);
}

void gram_matrix(ConstSampleMatrix adjoint, ConstSampleMatrix a, SampleMatrix out) {
    constexpr std::size_t kBand = 16;
    for (std::size_t first = 0; first < out.rows; first += kBand) {
        const std::size_t count = std::min(kBand, out.rows - first);
        const std::size_t width = out.columns - first;
        multiply_once({adjoint.row(first), count, adjoint.columns, adjoint.stride},
                      {a.data + first, a.rows, width, a.stride},
                      {out.row(first) + first, count, width, out.stride});
        for (std::size_t row = first; row < first + count; ++row) {
            for (std::size_t column = 0; column < first; ++column) {
                out.row(row)[column] = std::conj(out.row(column)[row]);
            }
        }
    }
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
