#pragma once

#include <cstddef>

#include "mmimo/fft.h"
#include "mmimo/matrix_view.h"

namespace mmimo {

/// The antennas of a planar array, where antenna = column * rows + row. A line has one row.
struct ArrayShape {
    std::size_t columns;
    std::size_t rows;
};

/// The unitary DFT over the array, with the beams in their natural order. `in` and `out` are
/// (count, antennas, width), and may be the same.
void array_dft(ArrayShape shape, FftDirection direction, const Sample* in, std::size_t count,
               std::size_t width, Sample* out);

}  // namespace mmimo
