#pragma once

#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// Where the bits of a code word lie in `n_symbols` symbols of a Gray-labelled square QAM.
struct BitLayout {
    std::size_t n_symbols;
    int bits_per_symbol;  ///< 2, 4 or 6. Bit 0 is the label's lowest.
    /// (n_symbols, bits_per_symbol): the index of the coded bit there, or -1 for none. An index
    /// may occur several times.
    const std::int32_t* sources;
    const std::uint8_t* scrambler;  ///< (n_symbols): XORed onto each label
};

/// symbols[i] = points[label i], from `coded`, which has one bit in each byte.
void map_bits(const std::uint8_t* coded, const BitLayout& layout, const Sample* points,
              Sample* symbols);

/// Max-log likelihood ratios, log P(1) / P(0), of unbiased unit-power symbols with a linear `sinr`
/// each: `out` is (count, bits_per_symbol). What is not finite gives 0.
void soft_bits(const Sample* symbols, const float* sinr, std::size_t count, int bits_per_symbol,
               float* out);

/// Undoes map_bits: adds the soft bit of each place to that of its source in `coded`. Symbol i has
/// sinr[i mod n_columns].
void demap_bits(const Sample* symbols, const float* sinr, std::size_t n_columns,
                const BitLayout& layout, float* coded);

}  // namespace mmimo
