#pragma once

#include <complex>
#include <cstddef>

namespace mmimo {

/// Complex numbers in someone else's memory, with real and imaginary parts apart.
template <typename T>
struct SplitComplex {
    T* re;
    T* im;

    SplitComplex operator+(std::size_t offset) const { return {re + offset, im + offset}; }
    std::complex<T> get(std::size_t index) const { return {re[index], im[index]}; }
    void set(std::size_t index, std::complex<T> value) const {
        re[index] = value.real();
        im[index] = value.imag();
    }
};

}  // namespace mmimo
