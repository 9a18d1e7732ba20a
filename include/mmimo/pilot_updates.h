#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// `users` are updated in turn, again and again, until a round lowers the WSMSE by less than
/// `tolerance`. With all K users in order, a round is one sweep of Algorithm I.
struct Rounds {
    const std::int64_t* users;
    std::size_t n_users;
    std::size_t most;
    double tolerance;
};

/// Solves (16) for one user after another: x_k becomes the eigenvector of Q_k with the smallest
/// eigenvalue, at energy powers[k].
///
/// `pilots` is X, (N, K), and changes in place. Returns the normalised WSMSE at the start and after
/// each update.
std::vector<double> update_pilots(MatrixView<std::complex<double>> pilots, const double* gains,
                                  const double* powers, double noise_var, const Rounds& rounds);

}  // namespace mmimo
