// Complex numbers in SIMD lanes, with real and imaginary parts in vectors of their own.
// Highway compiles this once for each SIMD path, so the guard flips with its toggle.
#if defined(MMIMO_COMPLEX_LANES_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MMIMO_COMPLEX_LANES_H
#undef MMIMO_COMPLEX_LANES_H
#else
#define MMIMO_COMPLEX_LANES_H
#endif

#include <hwy/highway.h>

#include <complex>

#include "mmimo/split_complex.h"

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE::split {
namespace hn = hwy::HWY_NAMESPACE;

template <typename T>
using Real = hn::Vec<hn::ScalableTag<T>>;

template <typename T>
constexpr std::size_t kLanes = hn::MaxLanes(hn::ScalableTag<T>());

template <typename T>
struct Complex {
    Real<T> re;
    Real<T> im;
};

template <typename T>
HWY_INLINE Real<T> load(const T* from) {
    return hn::LoadU(hn::ScalableTag<T>(), from);
}

template <typename T>
HWY_INLINE Complex<T> load(SplitComplex<T> from) {
    return {load(from.re), load(from.im)};
}

template <typename T>
HWY_INLINE void store(Real<T> value, T* to) {
    hn::StoreU(value, hn::ScalableTag<T>(), to);
}

template <typename T>
HWY_INLINE void store(Complex<T> value, SplitComplex<T> to) {
    store(value.re, to.re);
    store(value.im, to.im);
}

template <typename T>
HWY_INLINE Real<T> all(T value) {
    return hn::Set(hn::ScalableTag<T>(), value);
}

template <typename T>
HWY_INLINE Complex<T> all(std::complex<T> value) {
    return {all(value.real()), all(value.imag())};
}

template <typename V>
HWY_INLINE auto sum(V value) {
    return hn::GetLane(hn::SumOfLanes(hn::DFromV<V>(), value));
}

template <typename T>
HWY_INLINE std::complex<T> sum(Complex<T> value) {
    return {sum(value.re), sum(value.im)};
}

/// a b.
template <typename T>
HWY_INLINE Complex<T> times(Real<T> a, Complex<T> b) {
    return {a * b.re, a * b.im};
}

template <typename T>
HWY_INLINE Complex<T> times(Complex<T> a, Complex<T> b) {
    return {hn::NegMulAdd(a.im, b.im, a.re * b.re), hn::MulAdd(a.im, b.re, a.re * b.im)};
}

/// a b + c.
template <typename T>
HWY_INLINE Complex<T> mul_add(Real<T> a, Complex<T> b, Complex<T> c) {
    return {hn::MulAdd(a, b.re, c.re), hn::MulAdd(a, b.im, c.im)};
}

template <typename T>
HWY_INLINE Complex<T> mul_add(Complex<T> a, Complex<T> b, Complex<T> c) {
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, c.re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, c.im))};
}

/// conj(a) b + c.
template <typename T>
HWY_INLINE Complex<T> conj_mul_add(Complex<T> a, Complex<T> b, Complex<T> c) {
    return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, c.re)),
            hn::NegMulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, c.im))};
}

/// |a|^2.
template <typename T>
HWY_INLINE Real<T> energy(Complex<T> a) {
    return hn::MulAdd(a.re, a.re, a.im * a.im);
}

}  // namespace mmimo::HWY_NAMESPACE::split
HWY_AFTER_NAMESPACE();

#endif
