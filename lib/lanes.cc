#include "mmimo/lanes.h"

#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lanes.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

constexpr hn::CappedTag<float, kGroup> d;
constexpr size_t kStep = hn::MaxLanes(d);

/// Element after element of `to`, from runs of kGroup samples that are `stride` apart.
void Split(const Sample* from, size_t stride, const LaneMatrix& to) {
    const LaneMatrix matrix = to;
    for (size_t r = 0; r < matrix.rows; ++r) {
        for (size_t c = 0; c < matrix.columns; ++c, from += stride) {
            Lanes& lanes = matrix.at(r, c);
            for (size_t i = 0; i < kGroup; i += kStep) {
                hn::Vec<decltype(d)> real;
                hn::Vec<decltype(d)> imaginary;
                hn::LoadInterleaved2(d, reinterpret_cast<const float*>(from + i), real, imaginary);
                hn::Store(real, d, lanes.real + i);
                hn::Store(imaginary, d, lanes.imaginary + i);
            }
        }
    }
}

void Join(const LaneMatrix& from, Sample* to, size_t stride) {
    const LaneMatrix matrix = from;
    for (size_t r = 0; r < matrix.rows; ++r) {
        for (size_t c = 0; c < matrix.columns; ++c, to += stride) {
            const Lanes& lanes = matrix.at(r, c);
            for (size_t i = 0; i < kGroup; i += kStep) {
                hn::StoreInterleaved2(hn::Load(d, lanes.real + i), hn::Load(d, lanes.imaginary + i),
                                      d, reinterpret_cast<float*>(to + i));
            }
        }
    }
}

void ScaleRows(const LaneMatrix& scaled, const RealLanes* factors) {
    const LaneMatrix matrix = scaled;
    for (size_t c = 0; c < matrix.columns; ++c) {
        for (size_t r = 0; r < matrix.rows; ++r) {
            Lanes& lanes = matrix.at(r, c);
            for (size_t i = 0; i < kGroup; i += kStep) {
                const auto factor = hn::Load(d, factors[r].values + i);
                const auto cleared = hn::Eq(factor, hn::Zero(d));
                for (float* part : {lanes.real + i, lanes.imaginary + i}) {
                    hn::Store(hn::IfThenZeroElse(cleared, factor * hn::Load(d, part)), d, part);
                }
            }
        }
    }
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {
namespace {

using std::size_t;

/// Swaps rows and columns of 4 x 4 floats. The compiler makes shuffles of it on every processor.
inline void transpose(const float* const (&from)[4], float* const (&to)[4]) {
    using Four = float __attribute__((vector_size(16)));
    Four rows[4];
    for (size_t i = 0; i < 4; ++i) {
        std::memcpy(&rows[i], from[i], sizeof(Four));
    }
    const auto low = [](Four a, Four b) { return Four{a[0], b[0], a[1], b[1]}; };
    const auto high = [](Four a, Four b) { return Four{a[2], b[2], a[3], b[3]}; };
    const Four mixed[4] = {low(rows[0], rows[2]), low(rows[1], rows[3]), high(rows[0], rows[2]),
                           high(rows[1], rows[3])};
    const Four columns[4] = {low(mixed[0], mixed[1]), high(mixed[0], mixed[1]),
                             low(mixed[2], mixed[3]), high(mixed[2], mixed[3])};
    for (size_t i = 0; i < 4; ++i) {
        std::memcpy(to[i], &columns[i], sizeof(Four));
    }
}

/// Calls `both(a, b, element, lane)` for two elements that follow each other in a C-ordered matrix,
/// and for every fourth lane. An odd element at the end is left over.
template <typename Both>
void in_pairs(const LaneMatrix& matrix, Both both) {
    size_t row = 0;
    size_t column = 0;
    const auto next = [&]() -> Lanes& {
        Lanes& lanes = matrix.at(row, column);
        if (++column == matrix.columns) {
            column = 0;
            ++row;
        }
        return lanes;
    };
    for (size_t element = 0; element + 2 <= matrix.rows * matrix.columns; element += 2) {
        Lanes& a = next();
        Lanes& b = next();
        for (size_t lane = 0; lane < kGroup; lane += 4) {
            both(a, b, element, lane);
        }
    }
}

/// Where a group's samples are in a CarrierArray.
template <typename T>
struct GroupView {
    GroupView(const CarrierArray<T>& array, size_t frame, size_t group)
        : size(array.rows * array.columns),
          count(array.carriers_in(group)),
          carrier_stride(array.carriers_last ? 1 : size),
          element_stride(array.carriers_last ? array.n_carriers : 1),
          data(array.frame(frame) + group * kGroup * carrier_stride) {}

    T& at(size_t element, size_t lane) const {
        return data[element * element_stride + lane * carrier_stride];
    }

    size_t size;
    size_t count;
    size_t carrier_stride;
    size_t element_stride;
    T* data;
};

}  // namespace

HWY_EXPORT(Split);
HWY_EXPORT(Join);
HWY_EXPORT(ScaleRows);

void load_group(const CarrierArray<const Sample>& from, size_t frame, size_t group,
                const LaneMatrix& to) {
    const GroupView view(from, frame, group);
    size_t done = 0;
    if (view.count == kGroup && from.carriers_last) {
        return HWY_DYNAMIC_DISPATCH(Split)(view.data, view.element_stride, to);
    }
    if (view.count == kGroup) {
        in_pairs(to, [&](Lanes& a, Lanes& b, size_t element, size_t lane) {
            const auto* first = reinterpret_cast<const float*>(&view.at(element, lane));
            const size_t step = 2 * view.size;
            transpose({first, first + step, first + 2 * step, first + 3 * step},
                      {a.real + lane, a.imaginary + lane, b.real + lane, b.imaginary + lane});
        });
        done = view.size / 2 * 2;
    }
    for (size_t element = done; element < view.size; ++element) {
        Lanes& lanes = to.at(element / to.columns, element % to.columns) = {};
        for (size_t lane = 0; lane < view.count; ++lane) {
            lanes.real[lane] = view.at(element, lane).real();
            lanes.imaginary[lane] = view.at(element, lane).imag();
        }
    }
}

void store_group(const LaneMatrix& from, const CarrierArray<Sample>& to, size_t frame,
                 size_t group) {
    const GroupView view(to, frame, group);
    size_t done = 0;
    if (view.count == kGroup && to.carriers_last) {
        return HWY_DYNAMIC_DISPATCH(Join)(from, view.data, view.element_stride);
    }
    if (view.count == kGroup) {
        in_pairs(from, [&](const Lanes& a, const Lanes& b, size_t element, size_t lane) {
            auto* first = reinterpret_cast<float*>(&view.at(element, lane));
            const size_t step = 2 * view.size;
            transpose({a.real + lane, a.imaginary + lane, b.real + lane, b.imaginary + lane},
                      {first, first + step, first + 2 * step, first + 3 * step});
        });
        done = view.size / 2 * 2;
    }
    for (size_t element = done; element < view.size; ++element) {
        const Lanes& lanes = from.at(element / from.columns, element % from.columns);
        for (size_t lane = 0; lane < view.count; ++lane) {
            view.at(element, lane) = {lanes.real[lane], lanes.imaginary[lane]};
        }
    }
}

void scale_rows(const LaneMatrix& matrix, const RealLanes* factors) {
    HWY_DYNAMIC_DISPATCH(ScaleRows)(matrix, factors);
}

}  // namespace mmimo
#endif
