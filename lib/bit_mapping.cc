#include "mmimo/bit_mapping.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace mmimo {
namespace {

using std::size_t;

constexpr size_t kMaxBits = 6;
/// Symbols whose soft bits stay in the first cache until they are sorted.
constexpr size_t kPiece = 256;
/// Far beyond any certainty, and small enough that millions can be added up.
constexpr float kLargestRatio = 1e20F;

/// One bit of each symbol of a piece. In this order the compiler vectorises the loops.
using Plane = std::array<float, kPiece>;
using Planes = std::array<Plane, kMaxBits>;

/// On one axis the levels are the odd multiples of a. With v = x / a, the top bit is the sign of v,
/// and each lower bit is the sign of v folded about the middle of its half. With n levels on each
/// side, the nearest point of the other sign is farther than that of the same sign by
/// 4 a^2 sum_{j < n} max(|v| - 2 j, 0), in squared distance.
void piece_soft_bits(const Sample* symbols, const float* sinr, size_t count, int bits_per_symbol,
                     Planes& planes) {
    const int axis_bits = bits_per_symbol / 2;
    const float squared_step = 1.5F / static_cast<float>((1 << bits_per_symbol) - 1);
    const float per_step = 1 / std::sqrt(squared_step);
    Plane folded;
    Plane twice;
    for (int axis = 0; axis < 2; ++axis) {
        const float* parts = reinterpret_cast<const float*>(symbols) + axis;
        for (size_t i = 0; i < count; ++i) {
            folded[i] = parts[2 * i] * per_step;
        }
        for (int bit = axis_bits - 1; bit >= 0; --bit) {
            std::fill_n(twice.begin(), count, 0.0F);
            for (int j = 0; j < 1 << bit; ++j) {
                for (size_t i = 0; i < count; ++i) {
                    const float beyond = std::abs(folded[i]) - static_cast<float>(2 * j);
                    twice[i] += beyond + std::abs(beyond);
                }
            }
            Plane& plane = planes[axis * axis_bits + bit];
            for (size_t i = 0; i < count; ++i) {
                const float ratio = 2 * squared_step * sinr[i] * twice[i];
                plane[i] = std::copysign(ratio <= kLargestRatio ? ratio : 0, folded[i]);
                folded[i] = static_cast<float>(1 << bit) - std::abs(folded[i]);
            }
        }
    }
}

}  // namespace

void map_bits(const std::uint8_t* coded, const BitLayout& layout, const Sample* points,
              Sample* symbols) {
    const std::int32_t* source = layout.sources;
    const unsigned all_bits = (1U << layout.bits_per_symbol) - 1;
    for (size_t i = 0; i < layout.n_symbols; ++i) {
        unsigned label = layout.scrambler[i] & all_bits;
        for (int bit = 0; bit < layout.bits_per_symbol; ++bit, ++source) {
            label ^= *source < 0 ? 0 : (coded[*source] & 1U) << bit;
        }
        symbols[i] = points[label];
    }
}

void soft_bits(const Sample* symbols, const float* sinr, size_t count, int bits_per_symbol,
               float* out) {
    Planes planes;
    for (size_t first = 0; first < count; first += kPiece) {
        const size_t length = std::min(kPiece, count - first);
        piece_soft_bits(symbols + first, sinr + first, length, bits_per_symbol, planes);
        for (size_t i = 0; i < length; ++i) {
            for (int bit = 0; bit < bits_per_symbol; ++bit) {
                *out++ = planes[bit][i];
            }
        }
    }
}

void demap_bits(const Sample* symbols, const float* sinr, size_t n_columns, const BitLayout& layout,
                float* coded) {
    const int n_bits = layout.bits_per_symbol;
    Planes planes;
    Plane weights;
    for (size_t first = 0; first < layout.n_symbols; first += kPiece) {
        const size_t length = std::min(kPiece, layout.n_symbols - first);
        for (size_t i = 0, column = first % n_columns; i < length; ++i) {
            weights[i] = sinr[column];
            column = column + 1 < n_columns ? column + 1 : 0;
        }
        piece_soft_bits(symbols + first, weights.data(), length, n_bits, planes);
        for (int bit = 0; bit < n_bits; ++bit) {
            Plane& plane = planes[bit];
            for (size_t i = 0; i < length; ++i) {
                plane[i] *= static_cast<float>(1 - 2 * (layout.scrambler[first + i] >> bit & 1));
            }
            const std::int32_t* sources = layout.sources + first * n_bits + bit;
            for (size_t i = 0; i < length; ++i) {
                if (const std::int32_t source = sources[i * n_bits]; source >= 0) {
                    coded[source] += plane[i];
                }
            }
        }
    }
}

}  // namespace mmimo
