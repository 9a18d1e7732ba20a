// A complex product takes three real ones, after Gauss. With p = re a re b, q = im a im b and
// r = (re a - im a)(re b + im b), conj(a) b is p + q + i (r - p + q).
#include "mmimo/lane_product.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lane_product.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "in_register.h"

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

constexpr hn::CappedTag<float, kGroup> d;
using Vector = hn::Vec<decltype(d)>;
constexpr size_t kStep = hn::MaxLanes(d);
constexpr size_t kTileColumns = kStep >= 16 ? 4 : 2;  // six sums each, in 32 or 16 registers
// So many rows of four columns of b are 16 KiB, and stay in the first cache.
constexpr size_t kDepth = 32;

struct Product {
    LaneMatrix a;
    LaneMatrix b;
    LaneMatrix out;
    bool adds;
    Upcoming later;
};

template <size_t kRows, size_t kColumns>
HWY_NOINLINE void Tile(Product& product, size_t row, size_t column, size_t lane) {
    const LaneMatrix a = product.a;
    const LaneMatrix b = product.b;
    const Lanes* left = &a.at(0, row);
    const Lanes* right = &b.at(0, column);
    Upcoming later = product.later;
    Vector p[kRows * kColumns];
    Vector q[kRows * kColumns];
    Vector r[kRows * kColumns];
#pragma GCC unroll 8
    for (size_t i = 0; i < kRows * kColumns; ++i) {
        p[i] = q[i] = r[i] = hn::Zero(d);
    }
    for (size_t n = 0; n < a.rows; ++n, left += a.row_stride, right += b.row_stride) {
        if (later.count != 0) {
            later.fetch_one();
        }
        Vector real[kRows];
        Vector imaginary[kRows];
        Vector difference[kRows];
#pragma GCC unroll 2
        for (size_t i = 0; i < kRows; ++i) {
            real[i] = hn::Load(d, left[i * a.column_stride].real + lane);
            imaginary[i] = hn::Load(d, left[i * a.column_stride].imaginary + lane);
            difference[i] = real[i] - imaginary[i];
        }
#pragma GCC unroll 4
        for (size_t j = 0; j < kColumns; ++j) {
            const Vector x = in_register(hn::Load(d, right[j * b.column_stride].real + lane));
            const Vector y = in_register(hn::Load(d, right[j * b.column_stride].imaginary + lane));
#pragma GCC unroll 2
            for (size_t i = 0; i < kRows; ++i) {
                p[j * kRows + i] = hn::MulAdd(real[i], x, p[j * kRows + i]);
                q[j * kRows + i] = hn::MulAdd(imaginary[i], y, q[j * kRows + i]);
            }
            const Vector sum = x + y;
#pragma GCC unroll 2
            for (size_t i = 0; i < kRows; ++i) {
                r[j * kRows + i] = hn::MulAdd(difference[i], sum, r[j * kRows + i]);
            }
        }
    }
    product.later = later;
#pragma GCC unroll 8
    for (size_t i = 0; i < kRows * kColumns; ++i) {
        Lanes& out = product.out.at(row + i % kRows, column + i / kRows);
        Vector real = p[i] + q[i];
        Vector imaginary = r[i] - p[i] + q[i];
        if (product.adds) {
            real += hn::Load(d, out.real + lane);
            imaginary += hn::Load(d, out.imaginary + lane);
        }
        hn::Store(real, d, out.real + lane);
        hn::Store(imaginary, d, out.imaginary + lane);
    }
}

/// Does the columns of the result from `column` on. With `upper`, tiles below the diagonal are
/// skipped.
template <size_t kColumns = kTileColumns>
void Tiles(Product& product, size_t column, bool upper) {
    for (; column + kColumns <= product.b.columns; column += kColumns) {
        const size_t n_rows = upper ? column + kColumns : product.a.columns;
        for (size_t row = 0; row < n_rows; row += 2) {
            for (size_t lane = 0; lane < kGroup; lane += kStep) {
                if (row + 1 == n_rows) {
                    Tile<1, kColumns>(product, row, column, lane);
                } else if (kColumns == 4 && upper && row == column + 2) {
                    // The tile's first two columns lie below the diagonal.
                    Tile<2, 2>(product, row, row, lane);
                } else {
                    Tile<2, kColumns>(product, row, column, lane);
                }
            }
        }
    }
    if constexpr (kColumns > 1) {
        Tiles<kColumns / 2>(product, column, upper);
    }
}

void MultiplyAdjoint(const LaneMatrix& a, const LaneMatrix& b, const LaneMatrix& out, bool upper,
                     Upcoming later) {
    Product product{a, b, out, false, later};
    for (size_t first = 0; first < a.rows; first += kDepth, product.adds = true) {
        const size_t depth = std::min(kDepth, a.rows - first);
        product.a = a.part(first, 0, depth, a.columns);
        product.b = b.part(first, 0, depth, b.columns);
        Tiles(product, 0, upper);
    }
}

/// The rows of `a` go through the SIMD lanes, a group of them at a time.
void MultiplyLane(const LaneMatrix a, size_t lane, ConstSampleMatrix b, SampleMatrix out) {
    thread_local AlignedVector<Lanes> scratch;
    Lanes* columns = room_for(a.columns + 1, scratch);
    Lanes& result = columns[a.columns];
    for (size_t first = 0; first < a.rows; first += kGroup) {
        const size_t count = std::min(kGroup, a.rows - first);
        for (size_t k = 0; k < a.columns; ++k) {
            for (size_t i = 0; i < count; ++i) {
                columns[k].real[i] = a.at(first + i, k).real[lane];
                columns[k].imaginary[i] = a.at(first + i, k).imaginary[lane];
            }
        }
        for (size_t t = 0; t < b.columns; ++t) {
            for (size_t i = 0; i < count; i += kStep) {
                Vector real = hn::Zero(d), imaginary = real;
                for (size_t k = 0; k < a.columns; ++k) {
                    const Vector x = hn::Load(d, columns[k].real + i);
                    const Vector y = hn::Load(d, columns[k].imaginary + i);
                    const Vector u = hn::Set(d, b.row(k)[t].real());
                    const Vector v = hn::Set(d, b.row(k)[t].imag());
                    real += hn::MulSub(x, u, y * v);
                    imaginary += hn::MulAdd(x, v, y * u);
                }
                hn::Store(real, d, result.real + i);
                hn::Store(imaginary, d, result.imaginary + i);
            }
            for (size_t i = 0; i < count; ++i) {
                out.row(first + i)[t] = {result.real[i], result.imaginary[i]};
            }
        }
    }
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(MultiplyAdjoint);
HWY_EXPORT(MultiplyLane);

void multiply_adjoint(const LaneMatrix& a, const LaneMatrix& b, const LaneMatrix& out,
                      Upcoming later) {
    HWY_DYNAMIC_DISPATCH(MultiplyAdjoint)(a, b, out, false, later);
}

void upper_gram(const LaneMatrix& a, const LaneMatrix& out, Upcoming later) {
    HWY_DYNAMIC_DISPATCH(MultiplyAdjoint)(a, a, out, true, later);
}

void multiply_lane(const LaneMatrix& a, std::size_t lane, ConstSampleMatrix b, SampleMatrix out) {
    HWY_DYNAMIC_DISPATCH(MultiplyLane)(a, lane, b, out);
}

}  // namespace mmimo
#endif
