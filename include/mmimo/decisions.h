#pragma once

#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// One user's detected symbols of one frame, and what is known about them.
struct UserSymbols {
    ConstSampleMatrix values;  ///< (T, S): OFDM symbols by subcarriers, unbiased, at unit power
    const float* sinr;         ///< (S), linear
    const std::uint8_t* bits;  ///< bits a symbol of a square QAM; 0 leaves the symbol out
    std::ptrdiff_t bits_row_step;
    std::ptrdiff_t bits_column_step;
    std::size_t first_carrier;  ///< only every `carrier_step`-th subcarrier is read, from here on
    std::size_t carrier_step;
};

/// Symbol t is turned by `start + slope * t` radians.
struct PhaseLine {
    double start = 0;
    double slope = 0;
};

/// Over the symbols of the largest constellation among those read.
struct DecisionError {
    double mean_square = 0;  ///< the mean of |symbol - nearest point|^2
    std::size_t count = 0;
    int bits = 0;
};

/// The line that best explains the symbols, from soft decisions. The channel estimate holds for
/// the time `lead` symbols before the first, so the line is expected to pass near zero there.
PhaseLine fit_phase(const UserSymbols& symbols, double lead);

/// After `line` is taken out. Symbols that are not finite are left out.
DecisionError decision_error(const UserSymbols& symbols, PhaseLine line);

/// Multiplies row t of `symbols` by exp(-j (start + slope t)).
void remove_phase(SampleMatrix symbols, PhaseLine line);

}  // namespace mmimo
