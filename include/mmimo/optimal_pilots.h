#pragma once

#include <complex>
#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// Writes the global optimum of (14) to `pilots`, the paper's X, (N, K). Column k has energy
/// powers[k]. The optimum is not unique: `seed` picks one.
void optimal_pilots(const double* gains, const double* powers, std::uint64_t seed,
                    MatrixView<std::complex<double>> pilots);

}  // namespace mmimo
