#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// Solves (16) for each of `users` in turn: x_k becomes the eigenvector of Q_k with the smallest
/// eigenvalue, at energy powers[k]. All K users in order make one sweep of Algorithm I.
///
/// `pilots` is X, (N, K), and changes in place. objective[0] receives the normalised WSMSE at the
/// start, and objective[i + 1] that after update i.
void update_pilots(MatrixView<std::complex<double>> pilots, const double* gains,
                   const double* powers, double noise_var, const std::int64_t* users,
                   std::size_t n_updates, double* objective);

}  // namespace mmimo
