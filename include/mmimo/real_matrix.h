#pragma once

#include <complex>
#include <cstddef>

#include "mmimo/aligned.h"

namespace mmimo {

/// A small matrix in double precision, for algebra that is done in every frame. It starts as zeros.
class RealMatrix {
public:
    RealMatrix(std::size_t rows, std::size_t columns);

    double& operator()(std::size_t r, std::size_t c) { return values_[r * stride_ + c]; }
    double operator()(std::size_t r, std::size_t c) const { return values_[r * stride_ + c]; }

    /// Sets element (r, c) of a complex matrix of that many `rows` and `columns`, which lies in the
    /// top left corner as [[real, -imaginary], [imaginary, real]].
    void embed(std::size_t r, std::size_t c, std::size_t rows, std::size_t columns,
               std::complex<double> value) {
        (*this)(r, c) = (*this)(rows + r, columns + c) = value.real();
        (*this)(rows + r, c) = value.imag();
        (*this)(r, columns + c) = -value.imag();
    }

    /// This matrix's transpose times `other`.
    RealMatrix transposed_times(const RealMatrix& other) const;

    /// For [A | B] with A square and positive definite, replaces B by A^-1 B, and spoils A.
    void solve();

private:
    std::size_t rows_;
    std::size_t columns_;
    std::size_t stride_;
    AlignedVector<double> values_;
};

}  // namespace mmimo
