#include "mmimo/real_matrix.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "real_matrix.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

constexpr size_t kRowGroup = 8;

/// target += factor source, from `first`, a multiple of kRowGroup, to `end` or the next one.
HWY_INLINE void AddRow(double factor, const double* source, size_t first, size_t end,
                       double* target) {
    const hn::CappedTag<double, kRowGroup> d;
    for (size_t c = first; c < end; c += hn::Lanes(d)) {
        const auto added = hn::LoadU(d, source + c);
        hn::StoreU(hn::MulAdd(hn::Set(d, factor), added, hn::LoadU(d, target + c)), d, target + c);
    }
}

/// A tile of kRowGroup rows at a time, for which the rows of `a` are padded.
void MultiplyTransposed(const double* a, size_t a_stride, size_t depth, size_t rows,
                        const double* b, size_t stride, double* out) {
    const hn::CappedTag<double, kRowGroup> d;
    for (size_t top = 0; top < rows; top += kRowGroup) {
        for (size_t c = 0; c < stride; c += hn::Lanes(d)) {
            hn::Vec<decltype(d)> sums[kRowGroup];
#pragma GCC unroll 8
            for (auto& sum : sums) {
                sum = hn::Zero(d);
            }
            for (size_t i = 0; i < depth; ++i) {
                const auto right = hn::LoadU(d, b + i * stride + c);
#pragma GCC unroll 8
                for (size_t r = 0; r < kRowGroup; ++r) {
                    sums[r] = hn::MulAdd(hn::Set(d, a[i * a_stride + top + r]), right, sums[r]);
                }
            }
#pragma GCC unroll 8
            for (size_t r = 0; r < kRowGroup; ++r) {
                if (top + r < rows) {
                    hn::StoreU(sums[r], d, out + (top + r) * stride + c);
                }
            }
        }
    }
}

/// Gauss and Jordan's. A positive definite matrix needs no pivoting.
void Eliminate(double* values, size_t size, size_t stride) {
    for (size_t k = 0; k < size; ++k) {
        double* pivot = values + k * stride;
        const size_t first = k / kRowGroup * kRowGroup;
        size_t end = stride;  // an identity that becomes the inverse is half zeros
        while (end > k + 1 && pivot[end - 1] == 0) {
            --end;
        }
        const double reciprocal = 1 / pivot[k];
        for (size_t c = first; c < end; ++c) {
            pivot[c] *= reciprocal;
        }
        for (size_t r = 0; r < size; ++r) {
            if (r != k) {
                AddRow(-values[r * stride + k], pivot, first, end, values + r * stride);
            }
        }
    }
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(MultiplyTransposed);
HWY_EXPORT(Eliminate);

RealMatrix::RealMatrix(std::size_t rows, std::size_t columns)
    : rows_(rows), columns_(columns), stride_((columns + 7) / 8 * 8), values_(rows * stride_) {}

RealMatrix RealMatrix::transposed_times(const RealMatrix& other) const {
    RealMatrix product(columns_, other.columns_);
    const auto multiply = HWY_DYNAMIC_DISPATCH(MultiplyTransposed);
    multiply(values_.data(), stride_, rows_, columns_, other.values_.data(), other.stride_,
             product.values_.data());
    return product;
}

void RealMatrix::solve() { HWY_DYNAMIC_DISPATCH(Eliminate)(values_.data(), rows_, stride_); }

}  // namespace mmimo
#endif
