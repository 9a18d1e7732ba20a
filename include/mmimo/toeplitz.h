#pragma once

#include <complex>
#include <cstddef>

namespace mmimo {

/// Solves T x = r for two right sides at once by Levinson's recursion, where T is positive definite
/// with T[i][j] = column[i - j] for i >= j. All arrays have `size` elements. `first` and `second`
/// hold r before and x after. `inverse_column` gets the first column of T^-1.
void solve_toeplitz(std::size_t size, const std::complex<double>* column,
                    std::complex<double>* first, std::complex<double>* second,
                    std::complex<double>* inverse_column);
void solve_toeplitz(std::size_t size, const std::complex<float>* column, std::complex<float>* first,
                    std::complex<float>* second, std::complex<float>* inverse_column);

}  // namespace mmimo
