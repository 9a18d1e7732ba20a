#include "mmimo/transpose.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "transpose.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

// A square of one cache line each way is read and written whole. So rows that lie a power of two
// apart, and evict each other from the cache, are still fetched only once.
constexpr size_t kSquare = 8;
// The squares of a tile share 32 KiB of input and 64 pages of output.
constexpr size_t kTile = 64;

HWY_INLINE void TransposeSingly(const Sample* in, size_t in_stride, size_t n_rows, size_t n_columns,
                                Sample* out, size_t out_stride) {
    for (size_t c = 0; c < n_columns; ++c) {
        for (size_t r = 0; r < n_rows; ++r) {
            out[c * out_stride + r] = in[r * in_stride + c];
        }
    }
}

HWY_INLINE void TransposeFour(const Sample* in, size_t in_stride, Sample* out, size_t out_stride) {
#if HWY_TARGET == HWY_AVX2 || HWY_TARGET == HWY_AVX3
    const hn::FixedTag<double, 4> d;  // a sample moves as one lane
    const auto row = [&](size_t r) HWY_ATTR {
        return hn::LoadU(d, reinterpret_cast<const double*>(in + r * in_stride));
    };
    const auto column = [&](size_t c) { return reinterpret_cast<double*>(out + c * out_stride); };
    const auto even_top = hn::InterleaveLower(d, row(0), row(1));
    const auto odd_top = hn::InterleaveUpper(d, row(0), row(1));
    const auto even_bottom = hn::InterleaveLower(d, row(2), row(3));
    const auto odd_bottom = hn::InterleaveUpper(d, row(2), row(3));
    hn::StoreU(hn::ConcatLowerLower(d, even_bottom, even_top), d, column(0));
    hn::StoreU(hn::ConcatLowerLower(d, odd_bottom, odd_top), d, column(1));
    hn::StoreU(hn::ConcatUpperUpper(d, even_bottom, even_top), d, column(2));
    hn::StoreU(hn::ConcatUpperUpper(d, odd_bottom, odd_top), d, column(3));
#else
    TransposeSingly(in, in_stride, 4, 4, out, out_stride);
#endif
}

HWY_INLINE void TransposeSquare(const Sample* in, size_t in_stride, Sample* out,
                                size_t out_stride) {
    for (size_t c = 0; c < kSquare; c += 4) {
        for (size_t r = 0; r < kSquare; r += 4) {
            TransposeFour(in + r * in_stride + c, in_stride, out + c * out_stride + r, out_stride);
        }
    }
}

void Transpose(const Sample* in, size_t in_stride, size_t n_rows, size_t n_columns, Sample* out,
               size_t out_stride) {
    const size_t rows = n_rows - n_rows % kSquare;
    const size_t columns = n_columns - n_columns % kSquare;
    for (size_t top = 0; top < rows; top += kTile) {
        const size_t bottom = std::min(top + kTile, rows);
        for (size_t c = 0; c < columns; c += kSquare) {
            for (size_t r = top; r < bottom; r += kSquare) {
                TransposeSquare(in + r * in_stride + c, in_stride, out + c * out_stride + r,
                                out_stride);
            }
        }
    }
    if (columns < n_columns) {
        TransposeSingly(in + columns, in_stride, rows, n_columns - columns,
                        out + columns * out_stride, out_stride);
    }
    if (rows < n_rows) {
        TransposeSingly(in + rows * in_stride, in_stride, n_rows - rows, n_columns, out + rows,
                        out_stride);
    }
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(Transpose);

void transpose(const Sample* in, std::size_t in_stride, std::size_t n_rows, std::size_t n_columns,
               Sample* out, std::size_t out_stride) {
    HWY_DYNAMIC_DISPATCH(Transpose)(in, in_stride, n_rows, n_columns, out, out_stride);
}

}  // namespace mmimo
#endif
