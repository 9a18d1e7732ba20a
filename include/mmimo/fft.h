#pragma once

#include <complex>
#include <cstddef>

namespace mmimo {

/// A point of an FFT takes about as long as this many complex multiply-adds.
constexpr std::size_t kFftCost = 20;

enum class FftDirection { kForward, kInverse };

/// out[k] = sum_n in[n] exp(-+ 2 pi i k n / size), with minus for kForward and no scaling.
/// T is float or double.
///
/// This is a handle on a plan of FFTW's that is made once in a process. Any number of threads may
/// make handles and use one at once. Plans are not chosen by timing, so every run rounds alike.
template <typename T>
class Fft {
public:
    Fft(std::size_t size, FftDirection direction);

    /// `in` is left as it is, unless it is `out`. Arrays that are apart and aligned to 16 bytes
    /// are transformed where they lie. Others are copied first, with the same result.
    void operator()(const std::complex<T>* in, std::complex<T>* out) const;

    std::size_t size() const { return size_; }

private:
    std::size_t size_;
    void* plan_;
};

/// The same over two axes, in place, on an array of (first, second, width) in an AlignedVector.
class PlanarFft {
public:
    PlanarFft(std::size_t first, std::size_t second, std::size_t width, FftDirection direction);

    void operator()(std::complex<float>* values) const;

private:
    void* plan_;
};

extern template class Fft<float>;
extern template class Fft<double>;

}  // namespace mmimo
