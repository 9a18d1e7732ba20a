// Each SIMD lane is a beam. With S = X diag(d) X^H + I = L L^H, a_k = L^-1 x_k and b = L^-1 r^H for
// the residual r, user k's innovation is b^H a_k and its precision is |a_k|^2.
#include "mmimo/beam_filter.h"

#include <algorithm>
#include <cmath>
#include <memory>

#include "mmimo/workers.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "beam_filter.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

/// Takes the beams through one frame, a SIMD vector of them at a time.
template <typename T>
class Group {
    using Tag = hn::CappedTag<T, kBeamGroup>;
    using Real = hn::Vec<Tag>;
    static constexpr size_t kLanes = hn::MaxLanes(Tag());
    // Four complex sums at a time fit the 16 registers of AVX2.
    static constexpr size_t kTile = 4;
    // A smaller share of a sum is lost in rounding.
    static constexpr double kLeastShare = sizeof(T) == sizeof(float) ? 2e-7 : 1e-12;
    // The share of its variance that a frame explains of an idle user, who must not divide by 0.
    static constexpr double kLeastExplained = 1e-12;

    static HWY_INLINE Real All(double value) { return hn::Set(Tag(), static_cast<T>(value)); }
    static HWY_INLINE Real Get(const T* from) { return hn::LoadU(Tag(), from); }
    static HWY_INLINE void Put(Real value, T* to) { hn::StoreU(value, Tag(), to); }

    struct Complex {
        Real re;
        Real im;
    };

    static HWY_INLINE Complex All(std::complex<T> value) {
        return {All(value.real()), All(value.imag())};
    }
    static HWY_INLINE Complex Zero() { return {All(0), All(0)}; }
    static HWY_INLINE Complex Scaled(Complex a, Real b) { return {a.re * b, a.im * b}; }
    static HWY_INLINE Complex Conj(Complex a) { return {a.re, hn::Neg(a.im)}; }
    static HWY_INLINE Real Norm(Complex a) { return hn::MulAdd(a.re, a.re, a.im * a.im); }

    static HWY_INLINE Complex AddScaled(Complex sum, Complex a, Real b) {
        return {hn::MulAdd(a.re, b, sum.re), hn::MulAdd(a.im, b, sum.im)};
    }

    static HWY_INLINE Complex AddProduct(Complex sum, Complex a, Complex b) {
        return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
                hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
    }

    /// sum + a conj(b)
    static HWY_INLINE Complex AddOverlap(Complex sum, Complex a, Complex b) {
        return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
                hn::MulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im))};
    }

public:
    Group(const BeamFilter<T>& filter, const BeamFrame<T>& frame, std::vector<char>& scratch)
        : f_(filter), frame_(frame), plane_(filter.n_users * filter.padded) {
        const size_t n = f_.n_pilots;
        const size_t users = f_.n_users + kTile;
        const size_t bytes = (n * n + n * users + 2 * n + 4 * users) * sizeof(Complex);
        scratch.resize(bytes + alignof(Complex));
        void* start = scratch.data();
        size_t space = scratch.size();
        factor_ = static_cast<Complex*>(std::align(alignof(Complex), bytes, start, space));
        whitened_ = factor_ + n * n;
        residual_ = whitened_ + n * users;
        row_ = residual_ + 2 * n;
        prior_ = reinterpret_cast<Real*>(row_ + users);
        precision_ = prior_ + users;
        reciprocal_ = precision_ + users;
        energy_ = reciprocal_ + users;
        innovation_ = energy_ + users;
    }

    /// Takes in the frame for the beams from `begin` to before `end`.
    void Run(size_t begin, size_t end) {
        for (beam_ = begin; beam_ < end; beam_ += kLanes) {
            count_ = std::min(kLanes, end - beam_);
            PredictCovariance();
            FormInnovationCovariance();
            Factor();
            Whiten();
            for (size_t s = 0; s < f_.n_carriers; ++s) {
                PredictMean(s);
                WhitenResidual(s);
                UpdateMean(s);
            }
            UpdateCovariance();
        }
    }

private:
    HWY_INLINE size_t At(size_t user) const { return user * f_.padded + beam_; }

    HWY_INLINE Complex Pilot(size_t symbol, size_t user) const {
        return All(f_.pilots[symbol * f_.n_users + std::min(user, f_.n_users - 1)]);
    }

    HWY_INLINE T* State(size_t carrier, size_t state, size_t user) const {
        return f_.mean + (4 * carrier + 2 * state) * plane_ + At(user);
    }

    HWY_INLINE Complex Load(const T* from) const { return {Get(from), Get(from + plane_)}; }

    HWY_INLINE void Save(Complex value, T* to) const {
        Put(value.re, to);
        Put(value.im, to + plane_);
    }

    HWY_INLINE void Emit(Real value, float* to) const {
        if constexpr (sizeof(T) == sizeof(float)) {
            if (count_ == kLanes) {
                Put(value, to);
                return;
            }
        }
        T lanes[kLanes];
        Put(value, lanes);
        for (size_t lane = 0; lane < count_; ++lane) {
            to[lane] = static_cast<float>(lanes[lane]);
        }
    }

    HWY_INLINE void Emit(Complex value, Sample* to, size_t stride) const {
        T re[kLanes];
        T im[kLanes];
        Put(value.re, re);
        Put(value.im, im);
        for (size_t lane = 0; lane < count_; ++lane) {
            to[lane * stride] = {static_cast<float>(re[lane]), static_cast<float>(im[lane])};
        }
    }

    HWY_INLINE void PredictCovariance() {
        for (size_t k = 0; k < f_.n_users; ++k) {
            const double k1 = f_.reflections[2 * k];
            const double k2 = f_.reflections[2 * k + 1];
            const double c1 = std::sqrt(1 - k1 * k1);
            T* p = f_.covariance + At(k);
            const Real own = Get(p);
            const Real cross = Get(p + plane_) * All(k2);
            const Real step = hn::MulAdd(Get(p + 2 * plane_), All(k2 * k2), All(1 - k2 * k2));
            const Real mixed = cross * All(2 * k1 * c1);
            const Real level = own * All(k1 * k1) + step * All(c1 * c1) + mixed;
            Put(level, p);
            Put((own - step) * All(k1 * c1) + cross * All(c1 * c1 - k1 * k1), p + plane_);
            Put(own * All(c1 * c1) + step * All(k1 * k1) - mixed, p + 2 * plane_);
            const Real amplitude = Get(f_.amplitudes + At(k));
            prior_[k] = hn::MulAdd(amplitude * amplitude, level, Get(f_.white_power + At(k)));
        }
    }

    HWY_INLINE void FormInnovationCovariance() {
        const size_t n = f_.n_pilots;
        for (size_t i = 0; i < n; ++i) {
            for (size_t k = 0; k < f_.n_users; ++k) {
                row_[k] = Scaled(Pilot(i, k), prior_[k]);
            }
            for (size_t j = 0; j <= i; j += kTile) {
                Complex sums[kTile];
                for (Complex& sum : sums) {
                    sum = Zero();
                }
                for (size_t k = 0; k < f_.n_users; ++k) {
#pragma GCC unroll 4
                    for (size_t t = 0; t < kTile; ++t) {
                        sums[t] = AddOverlap(sums[t], row_[k], Pilot(std::min(j + t, i), k));
                    }
                }
#pragma GCC unroll 4
                for (size_t t = 0; t < kTile; ++t) {
                    factor_[i * n + std::min(j + t, i)] = sums[t];
                }
            }
        }
    }

    /// Leaves -L below the diagonal, and the reciprocals of L on it.
    HWY_INLINE void Factor() {
        const size_t n = f_.n_pilots;
        for (size_t j = 0; j < n; ++j) {
            Complex* top = factor_ + j * n;
            const Real noise = hn::MulAdd(top[j].re, All(kLeastShare), All(1));
            Real pivot = top[j].re + noise;
            for (size_t m = 0; m < j; ++m) {
                pivot = pivot - Norm(top[m]);
            }
            const Real reciprocal = All(1) / hn::Sqrt(hn::Max(pivot, noise));
            top[j].re = reciprocal;
            for (size_t i = j + 1; i < n; ++i) {
                Complex* row = factor_ + i * n;
                Complex sum = Scaled(row[j], All(-1));
                for (size_t m = 0; m < j; ++m) {
                    sum = AddOverlap(sum, row[m], top[m]);
                }
                row[j] = Scaled(sum, reciprocal);
            }
        }
    }

    /// Replaces `kColumns` vectors of N elements by L^-1 times them.
    template <size_t kColumns>
    HWY_INLINE void Substitute(Complex* columns) const {
        const size_t n = f_.n_pilots;
        for (size_t i = 0; i < n; ++i) {
            const Complex* row = factor_ + i * n;
            Complex sums[kColumns];
            for (Complex& sum : sums) {
                sum = Zero();
            }
            for (size_t m = 0; m < i; ++m) {
#pragma GCC unroll 4
                for (size_t t = 0; t < kColumns; ++t) {
                    sums[t] = AddProduct(sums[t], row[m], columns[t * n + m]);
                }
            }
#pragma GCC unroll 4
            for (size_t t = 0; t < kColumns; ++t) {
                columns[t * n + i] =
                    Scaled(AddScaled(sums[t], columns[t * n + i], All(1)), row[i].re);
            }
        }
    }

    HWY_INLINE void Whiten() {
        const size_t n = f_.n_pilots;
        for (size_t first = 0; first < f_.n_users; first += kTile) {
            for (size_t k = first; k < first + kTile; ++k) {
                for (size_t i = 0; i < n; ++i) {
                    whitened_[k * n + i] = Pilot(i, k);
                }
            }
            Substitute<kTile>(whitened_ + first * n);
        }
        for (size_t k = 0; k < f_.n_users; ++k) {
            Real sum = All(0);
            for (size_t i = 0; i < n; ++i) {
                sum = sum + Norm(whitened_[k * n + i]);
            }
            precision_[k] = hn::Max(sum, All(kLeastExplained) / prior_[k]);
            reciprocal_[k] = All(1) / precision_[k];
            energy_[k] = innovation_[k] = All(0);
        }
    }

    /// Also leaves what the residual must lose for each user in `row_`.
    HWY_INLINE void PredictMean(size_t carrier) {
        for (size_t k = 0; k < f_.n_users; ++k) {
            const double k1 = f_.reflections[2 * k];
            const double c1 = std::sqrt(1 - k1 * k1);
            const Complex rotation = All(f_.rotations[k]);
            const Complex level = AddProduct(Zero(), Load(State(carrier, 0, k)), rotation);
            const Complex step = Scaled(AddProduct(Zero(), Load(State(carrier, 1, k)), rotation),
                                        All(f_.reflections[2 * k + 1]));
            const Complex next = AddScaled(Scaled(level, All(k1)), step, All(c1));
            Save(next, State(carrier, 0, k));
            Save(AddScaled(Scaled(level, All(c1)), step, All(-k1)), State(carrier, 1, k));
            row_[k] =
                AddOverlap(Zero(), All(-frame_.hops[k]), Scaled(next, Get(f_.amplitudes + At(k))));
        }
    }

    HWY_INLINE void WhitenResidual(size_t carrier) {
        const size_t n = f_.n_pilots;
        const Sample* received = frame_.received + (carrier * f_.n_beams + beam_) * n;
        for (size_t i = 0; i < n; ++i) {
            T re[kLanes] = {};
            T im[kLanes] = {};
            for (size_t lane = 0; lane < count_; ++lane) {
                re[lane] = received[lane * n + i].real();
                im[lane] = received[lane * n + i].imag();
            }
            Complex sum = Scaled(Conj({Get(re), Get(im)}), All(f_.input_scale));
            for (size_t k = 0; k < f_.n_users; ++k) {
                sum = AddProduct(sum, row_[k], Pilot(i, k));
            }
            residual_[i] = sum;
        }
        Substitute<1>(residual_);
    }

    HWY_INLINE void UpdateMean(size_t carrier) {
        const size_t n = f_.n_pilots;
        for (size_t k = 0; k < f_.n_users; ++k) {
            Complex sum = Zero();
            for (size_t i = 0; i < n; ++i) {
                sum = AddOverlap(sum, whitened_[k * n + i], residual_[i]);
            }
            const Complex innovation = AddProduct(Zero(), sum, All(frame_.hops[k]));
            innovation_[k] = innovation_[k] + Norm(innovation);

            const Real amplitude = Get(f_.amplitudes + At(k));
            const Complex predicted = Scaled(Load(State(carrier, 0, k)), amplitude);
            Emit(Scaled(AddScaled(predicted, innovation, prior_[k]), All(f_.output_scales[k])),
                 frame_.channel + (carrier * f_.n_beams + beam_) * f_.n_users + k, f_.n_users);
            const Complex observation = AddScaled(predicted, innovation, reciprocal_[k]);
            energy_[k] = energy_[k] + Norm(observation);
            if (carrier % f_.carrier_stride == 0) {
                const size_t row = carrier / f_.carrier_stride * f_.n_users + k;
                Emit(observation, frame_.observations + row * f_.n_beams + beam_, 1);
            }
            for (size_t state = 0; state < 2; ++state) {
                const Real gain = amplitude * Get(f_.covariance + state * plane_ + At(k));
                T* mean = State(carrier, state, k);
                Save(AddScaled(Load(mean), innovation, gain), mean);
            }
        }
    }

    HWY_INLINE void UpdateCovariance() {
        const Real per_carrier = All(1 / static_cast<double>(f_.n_carriers));
        for (size_t k = 0; k < f_.n_users; ++k) {
            const Real explained = hn::Min(prior_[k] * precision_[k], All(1 - kLeastShare));
            const Real error = prior_[k] * (All(1) - explained);
            const size_t cell = k * f_.n_beams + beam_;
            Emit(error, frame_.error_var + cell);
            Emit(error / explained, frame_.noise_var + cell);
            Emit(energy_[k] * per_carrier, frame_.energy + cell);
            Emit(innovation_[k] * reciprocal_[k] * per_carrier, frame_.nis + cell);

            T* p = f_.covariance + At(k);
            const Real amplitude = Get(f_.amplitudes + At(k));
            const Real weight = amplitude * amplitude * explained / prior_[k];
            const Real own = Get(p);
            const Real cross = Get(p + plane_);
            Put(hn::NegMulAdd(own * weight, own, own), p);
            Put(hn::NegMulAdd(own * weight, cross, cross), p + plane_);
            Put(hn::NegMulAdd(cross * weight, cross, Get(p + 2 * plane_)), p + 2 * plane_);
        }
    }

    const BeamFilter<T>& f_;
    const BeamFrame<T>& frame_;
    size_t plane_;
    size_t beam_ = 0;
    size_t count_ = 0;
    Complex* factor_;
    Complex* whitened_;
    Complex* residual_;
    Complex* row_;
    Real* prior_;
    Real* precision_;
    Real* reciprocal_;  // of the precision
    Real* energy_;      // of the observations, summed over the subcarriers
    Real* innovation_;  // its power, likewise
};

void FilterSingle(const BeamFilter<float>& filter, const BeamFrame<float>& frame,
                  std::vector<char>& scratch, size_t begin, size_t end) {
    Group<float>(filter, frame, scratch).Run(begin, end);
}

void FilterDouble(const BeamFilter<double>& filter, const BeamFrame<double>& frame,
                  std::vector<char>& scratch, size_t begin, size_t end) {
    Group<double>(filter, frame, scratch).Run(begin, end);
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {
namespace {

/// Beams are independent of each other, so each thread takes some through all frames.
template <typename T, typename Kernel>
void run(Kernel kernel, const BeamFilter<T>& filter, const std::vector<BeamFrame<T>>& frames) {
    constexpr std::size_t kItemBeams = 2 * kBeamGroup;
    parallel_for((filter.n_beams + kItemBeams - 1) / kItemBeams, [&](std::size_t item) {
        thread_local std::vector<char> scratch;
        const std::size_t begin = item * kItemBeams;
        for (const BeamFrame<T>& frame : frames) {
            kernel(filter, frame, scratch, begin, std::min(begin + kItemBeams, filter.n_beams));
        }
    });
}

}  // namespace

HWY_EXPORT(FilterSingle);
HWY_EXPORT(FilterDouble);

void filter_beams(const BeamFilter<float>& filter, const std::vector<BeamFrame<float>>& frames) {
    run(HWY_DYNAMIC_DISPATCH(FilterSingle), filter, frames);
}

void filter_beams(const BeamFilter<double>& filter, const std::vector<BeamFrame<double>>& frames) {
    run(HWY_DYNAMIC_DISPATCH(FilterDouble), filter, frames);
}

}  // namespace mmimo
#endif
