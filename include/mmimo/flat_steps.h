#pragma once

#include <complex>
#include <cstddef>

#include "mmimo/matrix_view.h"

namespace mmimo {

/// Each user's step in gain and phase from a reference to one frame without subcarriers. This is
/// fit_steps of estimation/adaptive/alignment.py, which has the equations, for a single bin.
struct FlatSteps {
    ConstSampleMatrix received;          ///< y, (M, N)
    ConstSampleMatrix reference;         ///< m, (M, K)
    const double* reference_variance;    ///< d, (K, M)
    const std::complex<double>* pilots;  ///< X, (N, K)
    const double* gain_variance;         ///< (K), the prior's. It may be infinite.
    std::complex<double>* factors;       ///< (K), the result
    double* variance;                    ///< (K), of its error
    double* inflation;                   ///< (K), that over what the model alone would give
};

void fit_flat_steps(const FlatSteps& fit);

}  // namespace mmimo
