// A complex product is a real one: row [re, im, ...] of A times the rows [B; iB], interleaved.
// So the inner loop is plain FMAs, with no shuffle.
#include "mmimo/product.h"

#include <algorithm>
#include <cstring>
#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "product.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

using Floats = hn::ScalableTag<float>;
constexpr size_t kLanes = hn::MaxLanes(Floats());
constexpr size_t kTileRows = 6;
constexpr size_t kTileVectors = kLanes >= 16 ? 4 : 2;  // 32 or 16 registers
constexpr size_t kPanelWidth = kTileVectors * kLanes;
constexpr size_t kBlockRows = 16 * kTileRows;

size_t PanelWidth() { return kPanelWidth; }

void Pack(ConstSampleMatrix b, float* panels) {
    for (size_t first = 0; first < b.columns; first += kPanelWidth / 2) {
        const size_t count = std::min(kPanelWidth / 2, b.columns - first);
        for (size_t n = 0; n < b.rows; ++n, panels += 2 * kPanelWidth) {
            const auto* HWY_RESTRICT source = reinterpret_cast<const float*>(b.row(n) + first);
            float* HWY_RESTRICT packed = panels;
            if (2 * count < kPanelWidth) {
                std::fill_n(packed, 2 * kPanelWidth, 0.0F);
            }
            for (size_t k = 0; k < 2 * count; k += 2) {
                packed[k] = source[k];
                packed[k + 1] = source[k + 1];
                packed[kPanelWidth + k] = -source[k + 1];
                packed[kPanelWidth + k + 1] = source[k];
            }
        }
    }
}

template <size_t kRows, size_t kVectors>
HWY_INLINE void Tile(const float* a, size_t a_stride, size_t depth, const float* panel, float* out,
                     size_t out_stride, size_t width) {
    const Floats d;
    hn::Vec<Floats> sums[kRows][kVectors];
    for (size_t r = 0; r < kRows; ++r) {
        for (size_t v = 0; v < kVectors; ++v) {
            sums[r][v] = hn::Zero(d);
        }
    }
    for (size_t n = 0; n < depth; ++n, panel += kPanelWidth) {
#pragma GCC unroll 8
        for (size_t r = 0; r < kRows; ++r) {
            const auto factor = hn::Set(d, a[r * a_stride + n]);
#pragma GCC unroll 4
            for (size_t v = 0; v < kVectors; ++v) {
                sums[r][v] = hn::MulAdd(factor, hn::Load(d, panel + v * kLanes), sums[r][v]);
            }
        }
    }
    HWY_ALIGN float spare[kRows * kVectors * kLanes];
    const bool whole = width == kVectors * kLanes;
    float* target = whole ? out : spare;
    const size_t target_stride = whole ? out_stride : kVectors * kLanes;
#pragma GCC unroll 8
    for (size_t r = 0; r < kRows; ++r) {
#pragma GCC unroll 4
        for (size_t v = 0; v < kVectors; ++v) {
            hn::StoreU(sums[r][v], d, target + r * target_stride + v * kLanes);
        }
    }
    for (size_t r = 0; r < kRows && !whole; ++r) {
        std::memcpy(out + r * out_stride, spare + r * target_stride, width * sizeof(float));
    }
}

template <size_t kVectors>
void MultiplyPanel(const float* a, size_t a_stride, size_t rows, size_t depth, const float* panel,
                   float* out, size_t out_stride, size_t width) {
    if constexpr (kVectors > 1) {
        if (width <= (kVectors - 1) * kLanes) {
            return MultiplyPanel<kVectors - 1>(a, a_stride, rows, depth, panel, out, out_stride,
                                               width);
        }
    }
    size_t r = 0;
    for (; r + kTileRows <= rows; r += kTileRows) {
        Tile<kTileRows, kVectors>(a + r * a_stride, a_stride, depth, panel, out + r * out_stride,
                                  out_stride, width);
    }
    for (; r + 2 <= rows; r += 2) {
        Tile<2, kVectors>(a + r * a_stride, a_stride, depth, panel, out + r * out_stride,
                          out_stride, width);
    }
    if (r < rows) {
        Tile<1, kVectors>(a + r * a_stride, a_stride, depth, panel, out + r * out_stride,
                          out_stride, width);
    }
}

void Multiply(ConstSampleMatrix a, const float* panels, SampleMatrix out) {
    const size_t depth = 2 * a.columns;
    for (size_t row = 0; row < a.rows; row += kBlockRows) {
        const size_t rows = std::min(kBlockRows, a.rows - row);
        for (size_t column = 0; column < 2 * out.columns; column += kPanelWidth) {
            MultiplyPanel<kTileVectors>(
                reinterpret_cast<const float*>(a.row(row)), 2 * a.stride, rows, depth,
                panels + column * depth, reinterpret_cast<float*>(out.row(row)) + column,
                2 * out.stride, std::min(kPanelWidth, 2 * out.columns - column));
        }
    }
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(PanelWidth);
HWY_EXPORT(Pack);
HWY_EXPORT(Multiply);

void PackedMatrix::pack(ConstSampleMatrix b) {
    constexpr std::size_t kAlignment = 64;
    const std::size_t width = HWY_DYNAMIC_DISPATCH(PanelWidth)();
    const std::size_t floats = (2 * b.columns + width - 1) / width * width * 2 * b.rows;
    storage_.resize(std::max(storage_.size(), floats + kAlignment / sizeof(float)));
    void* start = storage_.data();
    std::size_t space = storage_.size() * sizeof(float);
    panels_ = static_cast<float*>(std::align(kAlignment, floats * sizeof(float), start, space));
    HWY_DYNAMIC_DISPATCH(Pack)(b, panels_);
}

void PackedMatrix::multiply(ConstSampleMatrix a, SampleMatrix out) const {
    HWY_DYNAMIC_DISPATCH(Multiply)(a, panels_, out);
}

}  // namespace mmimo
#endif
