#include "mmimo/beam_states.h"

#include "mmimo/split_complex.h"

namespace mmimo {
namespace {

using std::size_t;

/// One of a user's two states, in all beams.
template <typename T>
SplitComplex<T> state_of(const BeamFilter<T>& filter, size_t carrier, size_t state, size_t user) {
    const size_t plane = filter.n_users * filter.padded;
    T* real = filter.mean + (4 * carrier + 2 * state) * plane + user * filter.padded;
    return {real, real + plane};
}

}  // namespace

template <typename T>
void BeamStates<T>::multiply(const std::complex<double>* factors, size_t stride) const {
    for (size_t row = 0; row < 2 * filter.n_carriers; ++row) {
        for (size_t k = 0; k < filter.n_users; ++k) {
            const SplitComplex<T> z = state_of(filter, row / 2, row % 2, k);
            const std::complex<T> factor(factors[row / 2 * stride + k]);
            for (size_t m = 0; m < filter.n_beams; ++m) {
                const T real = z.re[m] * factor.real() - z.im[m] * factor.imag();
                z.im[m] = z.re[m] * factor.imag() + z.im[m] * factor.real();
                z.re[m] = real;
            }
        }
    }
}

template <typename T>
void BeamStates<T>::widen(const double* variance) const {
    for (size_t s = 0; s < filter.n_carriers; ++s) {
        for (size_t k = 0; k < filter.n_users; ++k) {
            const SplitComplex<T> z = state_of(filter, s, 0, k);
            const auto share = static_cast<T>(variance[k] / static_cast<double>(filter.n_carriers));
            T* own = filter.covariance + k * filter.padded;
            for (size_t m = 0; m < filter.n_beams; ++m) {
                own[m] += share * (z.re[m] * z.re[m] + z.im[m] * z.im[m]);
            }
        }
    }
}

template <typename T>
void BeamStates<T>::stop_trend(const double* gain_shares, const double* phase_shares) const {
    for (size_t k = 0; k < filter.n_users; ++k) {
        const T* amplitudes = filter.amplitudes + k * filter.padded;
        double norm = 1e-30;
        double radial = 0;
        double tangential = 0;
        for (size_t s = 0; s < filter.n_carriers; ++s) {
            const SplitComplex<T> a = state_of(filter, s, 0, k), b = state_of(filter, s, 1, k);
            for (size_t m = 0; m < filter.n_beams; ++m) {
                const T power = amplitudes[m] * amplitudes[m];
                norm += power * (a.re[m] * a.re[m] + a.im[m] * a.im[m]);
                radial += power * (a.re[m] * b.re[m] + a.im[m] * b.im[m]);
                tangential += power * (a.re[m] * b.im[m] - a.im[m] * b.re[m]);
            }
        }
        const auto gain = static_cast<T>(radial / norm * gain_shares[k]);
        const auto phase = static_cast<T>(tangential / norm * phase_shares[k]);
        for (size_t s = 0; s < filter.n_carriers; ++s) {
            const SplitComplex<T> a = state_of(filter, s, 0, k), b = state_of(filter, s, 1, k);
            for (size_t m = 0; m < filter.n_beams; ++m) {
                b.re[m] -= a.re[m] * gain - a.im[m] * phase;
                b.im[m] -= a.re[m] * phase + a.im[m] * gain;
            }
        }
    }
}

template <typename T>
void BeamStates<T>::combine(const double* weights, const std::complex<double>* rotations,
                            std::complex<T>* mean, T* variance) const {
    const size_t n_users = filter.n_users, n_beams = filter.n_beams;
    const size_t plane = n_users * filter.padded;
    for (size_t k = 0; k < n_users; ++k) {
        const T* amplitudes = filter.amplitudes + k * filter.padded;
        const T* p = filter.covariance + k * filter.padded;
        const auto w0 = static_cast<T>(weights[2 * k]), w1 = static_cast<T>(weights[2 * k + 1]);
        const std::complex<T> turn(rotations[k]);
        for (size_t m = 0; m < n_beams; ++m) {
            const T sum = w0 * w0 * p[m] + 2 * w0 * w1 * p[plane + m] + w1 * w1 * p[2 * plane + m];
            variance[k * n_beams + m] = amplitudes[m] * amplitudes[m] * sum;
        }
        for (size_t s = 0; s < filter.n_carriers; ++s) {
            const SplitComplex<T> a = state_of(filter, s, 0, k), b = state_of(filter, s, 1, k);
            for (size_t m = 0; m < n_beams; ++m) {
                const T re = amplitudes[m] * (w0 * a.re[m] + w1 * b.re[m]);
                const T im = amplitudes[m] * (w0 * a.im[m] + w1 * b.im[m]);
                mean[(s * n_beams + m) * n_users + k] = {re * turn.real() - im * turn.imag(),
                                                         re * turn.imag() + im * turn.real()};
            }
        }
    }
}

template struct BeamStates<float>;
template struct BeamStates<double>;

}  // namespace mmimo
