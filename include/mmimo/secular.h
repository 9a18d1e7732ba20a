#pragma once

#include <cstddef>

namespace mmimo {

/// The SIMD steps of a rank-one change of an eigendecomposition. They work on whole vectors, so
/// every array and every row has room for `padded(n)` numbers.
constexpr std::size_t padded(std::size_t n) { return (n + 7) / 8 * 8; }

/// The eigendecomposition of diag(poles) + z z^T, with squares = z^2 > 0 and strictly rising poles.
/// roots[i] is eigenvalue i, and vectors[j * padded(n) + i] is entry j of its unit eigenvector.
/// The padding of `poles` is overwritten. `scratch` holds 3 * padded(n) numbers.
void solve_secular(std::size_t n, double* poles, const double* squares, double* roots,
                   double* vectors, double* scratch);

/// Turns each of n complex columns so that its product with x, column^H x, is real and not
/// negative, and writes that product to `weights`. A column, like x, is padded(n) real parts and
/// then as many imaginary parts.
void align_columns(std::size_t n, double* const* columns, const double* x, double* weights);

/// to[i] = sum_j from[j] mix[j * padded(n) + i] for n columns of `length`, a multiple of 16.
/// `to` has padded(n) columns, and those past n are overwritten too.
void mix_columns(std::size_t n, std::size_t length, const double* const* from, const double* mix,
                 double* const* to);

}  // namespace mmimo
