#pragma once

#include <cstddef>

#include "mmimo/lanes.h"

namespace mmimo {

/// Memory that is needed next: `count` runs of a group's samples, `stride` samples apart.
struct Upcoming {
    const Sample* next = nullptr;
    std::size_t stride = 0;
    std::size_t count = 0;

    void fetch_one() {
        __builtin_prefetch(next, 0, 2);
        __builtin_prefetch(next + kGroup / 2, 0, 2);
        next += stride;
        --count;
    }

    void fetch_all() {
        while (count != 0) {
            fetch_one();
        }
    }
};

/// What load_group or store_group will touch.
template <typename T>
Upcoming upcoming(const CarrierArray<T>& array, std::size_t frame, std::size_t group) {
    const std::size_t size = array.rows * array.columns;
    if (array.carriers_last) {
        return {array.frame(frame) + group * kGroup, array.n_carriers, size};
    }
    return {array.frame(frame) + group * kGroup * size, kGroup,
            size * array.carriers_in(group) / kGroup};
}

/// out = a^H b on each subcarrier. `later` is brought into the cache meanwhile.
void multiply_adjoint(const LaneMatrix& a, const LaneMatrix& b, const LaneMatrix& out,
                      Upcoming later = {});

/// The same for a^H a, of which only the diagonal and what lies above it can be relied on.
void upper_gram(const LaneMatrix& a, const LaneMatrix& out, Upcoming later = {});

/// out = a b on the one subcarrier in `lane`. `b` has few columns.
void multiply_lane(const LaneMatrix& a, std::size_t lane, ConstSampleMatrix b, SampleMatrix out);

}  // namespace mmimo
