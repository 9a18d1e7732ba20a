#pragma once

// One circle of delay taps. mmimo/core/band.py explains taps, codes and circles.

#include <cstddef>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// G taps, of whose spectrum S bins about DC are observed.
struct CircleBand {
    std::size_t grid;
    std::size_t n_subcarriers;

    /// The bins beyond the band are consecutive.
    std::size_t first_spare() const { return n_subcarriers - n_subcarriers / 2 + 1; }
    std::size_t n_spare() const { return grid - n_subcarriers - 1; }
};

/// Four arrays of G numbers, which do not overlap.
struct CirclePlanes {
    float* real;
    float* imaginary;
    float* total;
    float* precision;
};

/// Fills a circle, (G,), with `scale` times the inverse DFT of the values on its subcarriers, which
/// lie `stride` apart. Returns the sum of their squares.
float to_circle(CircleBand band, const Sample* values, std::ptrdiff_t stride, float scale,
                Sample* circle);

/// From the users' summed means and variances in the first three planes to the innovation, the
/// variance with the noise, and the precision. mmimo/core/band_error.py has the equations.
void solve_circle(CircleBand band, const Sample* received, float noise, const CirclePlanes& planes);

/// Replaces the first two planes by what was received, less their part within the band.
void subtract_in_band(CircleBand band, const Sample* received, const CirclePlanes& planes);

}  // namespace mmimo
