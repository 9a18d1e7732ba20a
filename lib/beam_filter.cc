// Each SIMD lane is a beam. With S = X diag(d) X^H + I = L L^H and the residual r, user k's
// innovation is r S^-1 x_k and its precision is |L^-1 x_k|^2. The inverse of S is never formed,
// since at a high SNR the precision would then be a small difference of large terms.
#include "mmimo/beam_filter.h"

#include <algorithm>
#include <cmath>

#include "mmimo/aligned.h"
#include "mmimo/transpose.h"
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

/// Takes beams through frames, a SIMD vector of at most `kWidth` of them at a time.
template <typename T, size_t kWidth>
class Group {
    using Tag = hn::CappedTag<T, kWidth>;
    using FloatTag = hn::Rebind<float, Tag>;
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

    static HWY_INLINE auto AsFloats(Real value) {
        if constexpr (sizeof(T) == sizeof(float)) {
            return value;
        } else {
            return hn::DemoteTo(FloatTag(), value);
        }
    }

    static HWY_INLINE Complex GetSamples(const Sample* from) {
        hn::Vec<FloatTag> re;
        hn::Vec<FloatTag> im;
        hn::LoadInterleaved2(FloatTag(), reinterpret_cast<const float*>(from), re, im);
        if constexpr (sizeof(T) == sizeof(float)) {
            return {re, im};
        } else {
            return {hn::PromoteTo(Tag(), re), hn::PromoteTo(Tag(), im)};
        }
    }

    static HWY_INLINE void PutSamples(Complex value, Sample* to) {
        hn::StoreInterleaved2(AsFloats(value.re), AsFloats(value.im), FloatTag(),
                              reinterpret_cast<float*>(to));
    }

    /// What the frame has given so far for one user.
    struct User {
        Real prior;       ///< d, the variance of its predicted channel
        Real precision;   ///< q
        Real reciprocal;  ///< 1 / q
        Real energy;      ///< of the observations, summed over the subcarriers
        Real innovation;  ///< its power, likewise
        Complex sent;     ///< minus its predicted channel's conjugate, times the frame's hop
    };

public:
    Group(const BeamFilter<T>& filter, AlignedVector<char>& scratch)
        : f_(filter),
          plane_(filter.n_users * filter.padded),
          row_length_((filter.n_users + kTile + kLanes - 1) / kLanes * kLanes) {
        const size_t n = f_.n_pilots;
        const size_t n_rows = n + kTile;
        const size_t n_sums = n * n + kTile * n + n_rows;
        const size_t n_parts = 2 * (n_rows + kTile) * row_length_;
        const size_t n_samples = std::max(n, f_.n_users) * kLanes;
        char* memory = room_for(n_sums * sizeof(Complex) + f_.n_users * sizeof(User) +
                                    (n_parts + f_.n_users) * sizeof(T) + n_samples * sizeof(Sample),
                                scratch);
        factor_ = reinterpret_cast<Complex*>(memory);
        columns_ = factor_ + n * n;
        residual_ = columns_ + kTile * n;
        users_ = reinterpret_cast<User*>(factor_ + n_sums);
        pilots_ = reinterpret_cast<T*>(users_ + f_.n_users);
        products_ = pilots_ + 2 * n_rows * row_length_;
        samples_ = reinterpret_cast<Sample*>(pilots_ + n_parts);
        cosines_ = reinterpret_cast<T*>(samples_ + n_samples);
        std::fill(pilots_, products_, T(0));
        for (size_t k = 0; k < f_.n_users; ++k) {
            cosines_[k] = static_cast<T>(Cosine(k));
            for (size_t i = 0; i < n; ++i) {
                pilots_[2 * i * row_length_ + k] = f_.pilots[i * f_.n_users + k].real();
                pilots_[(2 * i + 1) * row_length_ + k] = f_.pilots[i * f_.n_users + k].imag();
            }
        }
    }

    /// Takes in a frame for the beams from `begin` to before `end`. Adds each user's error and NIS
    /// to `sums`, (groups of beams, K, 2).
    void Run(const BeamFrame<T>& frame, size_t begin, size_t end, float* sums) {
        frame_ = &frame;
        for (beam_ = begin; beam_ < end; beam_ += kLanes) {
            count_ = std::min(kLanes, end - beam_);
            // Where the channels show no structure across the array, all beams have the same S.
            if (!PredictCovariance(beam_ > begin)) {
                FormInnovationCovariance();
                Factor();
                FindPrecisions();
            }
            for (size_t s = 0; s < f_.n_carriers; ++s) {
                PredictMean(s);
                FormResidual(s);
                Solve();
                UpdateMeans(s);
            }
            UpdateCovariance(sums + beam_ / kBeamGroup * 2 * f_.n_users);
        }
    }

private:
    HWY_INLINE size_t At(size_t user) const { return user * f_.padded + beam_; }

    HWY_INLINE double Cosine(size_t user) const {
        return std::sqrt(1 - f_.reflections[2 * user] * f_.reflections[2 * user]);
    }

    /// Element `column` of a table whose rows are real parts and then imaginary parts.
    HWY_INLINE Complex Element(const T* table, size_t row, size_t column) const {
        const T* parts = table + 2 * row * row_length_ + column;
        return {hn::Set(Tag(), parts[0]), hn::Set(Tag(), parts[row_length_])};
    }

    HWY_INLINE Complex Load(const T* from, size_t apart) const {
        return {Get(from), Get(from + apart)};
    }

    HWY_INLINE void Save(Complex value, T* to, size_t apart) const {
        Put(value.re, to);
        Put(value.im, to + apart);
    }

    HWY_INLINE T* State(size_t carrier, size_t state, size_t user) const {
        return f_.mean + (4 * carrier + 2 * state) * plane_ + At(user);
    }

    HWY_INLINE void Emit(Real value, float* to) const {
        float lanes[kLanes];
        hn::StoreU(AsFloats(value), FloatTag(), count_ == kLanes ? to : lanes);
        if (count_ < kLanes) {
            std::copy_n(lanes, count_, to);
        }
    }

    HWY_INLINE void Emit(Complex value, Sample* to) const {
        if (count_ == kLanes) {
            PutSamples(value, to);
        } else {
            Sample lanes[kLanes];
            PutSamples(value, lanes);
            std::copy_n(lanes, count_, to);
        }
    }

    HWY_INLINE float SumOverBeams(Real value) const {
        const Real own = hn::IfThenElseZero(hn::FirstN(Tag(), count_), value);
        return static_cast<float>(hn::GetLane(hn::SumOfLanes(Tag(), own)));
    }

    /// Returns whether, `compared` with the beams before, every prior is the very same.
    HWY_INLINE bool PredictCovariance(bool compared) {
        bool same = compared;
        for (size_t k = 0; k < f_.n_users; ++k) {
            const double k1 = f_.reflections[2 * k];
            const double k2 = f_.reflections[2 * k + 1];
            const double c1 = Cosine(k);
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
            const Real prior =
                hn::MulAdd(amplitude * amplitude, level, Get(f_.white_power + At(k)));
            same = same && hn::AllTrue(Tag(), hn::Eq(prior, users_[k].prior));
            users_[k].prior = prior;
            users_[k].energy = users_[k].innovation = All(0);
        }
        return same;
    }

    /// S_ij = sum_k d_k x_ik conj(x_jk). The pilots' products are the same in every beam, so they
    /// are formed with users in the lanes, and each term is then only real times complex.
    HWY_INLINE void FormInnovationCovariance() {
        const size_t n = f_.n_pilots;
        const size_t apart = row_length_;
        for (size_t i = 0; i < n; ++i) {
            for (size_t j = 0; j <= i; j += kTile) {
                for (size_t k = 0; k < f_.n_users; k += kLanes) {
                    const Complex left = Load(pilots_ + 2 * i * apart + k, apart);
#pragma GCC unroll 4
                    for (size_t t = 0; t < kTile; ++t) {
                        const Complex right = Load(pilots_ + 2 * (j + t) * apart + k, apart);
                        Save(AddOverlap(Zero(), left, right), products_ + 2 * t * apart + k, apart);
                    }
                }
                Complex sums[kTile] = {Zero(), Zero(), Zero(), Zero()};
                for (size_t k = 0; k < f_.n_users; ++k) {
#pragma GCC unroll 4
                    for (size_t t = 0; t < kTile; ++t) {
                        sums[t] = AddScaled(sums[t], Element(products_, t, k), users_[k].prior);
                    }
                }
#pragma GCC unroll 4
                for (size_t t = 0; t < kTile; ++t) {
                    if (j + t <= i) {
                        factor_[i * n + j + t] = sums[t];
                    }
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

    /// Substitutes the pilots of a few users at a time, which then stay in the first-level cache.
    HWY_INLINE void FindPrecisions() {
        const size_t n = f_.n_pilots;
        for (size_t first = 0; first < f_.n_users; first += kTile) {
            Real norms[kTile] = {All(0), All(0), All(0), All(0)};
            for (size_t i = 0; i < n; ++i) {
                const Complex* row = factor_ + i * n;
                Complex sums[kTile];
#pragma GCC unroll 4
                for (size_t t = 0; t < kTile; ++t) {
                    sums[t] = Element(pilots_, i, first + t);
                }
                for (size_t m = 0; m < i; ++m) {
#pragma GCC unroll 4
                    for (size_t t = 0; t < kTile; ++t) {
                        sums[t] = AddProduct(sums[t], row[m], columns_[m * kTile + t]);
                    }
                }
#pragma GCC unroll 4
                for (size_t t = 0; t < kTile; ++t) {
                    const Complex element = Scaled(sums[t], row[i].re);
                    columns_[i * kTile + t] = element;
                    norms[t] = norms[t] + Norm(element);
                }
            }
#pragma GCC unroll 4
            for (size_t t = 0; t < kTile; ++t) {
                if (first + t < f_.n_users) {
                    User& user = users_[first + t];
                    user.precision = hn::Max(norms[t], All(kLeastExplained) / user.prior);
                    user.reciprocal = All(1) / user.precision;
                }
            }
        }
    }

    HWY_INLINE void PredictMean(size_t carrier) {
        for (size_t k = 0; k < f_.n_users; ++k) {
            const Real k1 = All(f_.reflections[2 * k]);
            const Real c1 = hn::Set(Tag(), cosines_[k]);
            const Complex rotation = All(f_.rotations[k]);
            const Complex level = AddProduct(Zero(), Load(State(carrier, 0, k), plane_), rotation);
            const Complex step =
                Scaled(AddProduct(Zero(), Load(State(carrier, 1, k), plane_), rotation),
                       All(f_.reflections[2 * k + 1]));
            const Complex next = AddScaled(Scaled(level, k1), step, c1);
            Save(next, State(carrier, 0, k), plane_);
            Save(AddScaled(Scaled(level, c1), step, hn::Neg(k1)), State(carrier, 1, k), plane_);
            users_[k].sent =
                AddOverlap(Zero(), All(-frame_->hops[k]), Scaled(next, Get(f_.amplitudes + At(k))));
        }
    }

    /// r^H, which is a column.
    HWY_INLINE void FormResidual(size_t carrier) {
        const size_t n = f_.n_pilots;
        if (count_ < kLanes) {
            std::fill_n(samples_, n * kLanes, Sample());
        }
        const Sample* received = frame_->received + (carrier * f_.n_beams + beam_) * n;
        transpose(received, n, count_, n, samples_, kLanes);
        for (size_t i = 0; i < n; i += kTile) {
            Complex sums[kTile];
#pragma GCC unroll 4
            for (size_t t = 0; t < kTile; ++t) {
                const Sample* symbol = samples_ + std::min(i + t, n - 1) * kLanes;
                sums[t] = Scaled(Conj(GetSamples(symbol)), All(f_.input_scale));
            }
            for (size_t k = 0; k < f_.n_users; ++k) {
#pragma GCC unroll 4
                for (size_t t = 0; t < kTile; ++t) {
                    sums[t] = AddProduct(sums[t], users_[k].sent, Element(pilots_, i + t, k));
                }
            }
#pragma GCC unroll 4
            for (size_t t = 0; t < kTile; ++t) {
                residual_[i + t] = sums[t];
            }
        }
    }

    /// Replaces the residual by S^-1 times it. Column by column, so that no sum waits for another.
    HWY_INLINE void Solve() {
        const size_t n = f_.n_pilots;
        for (size_t m = 0; m < n; ++m) {
            const Complex solved = residual_[m] = Scaled(residual_[m], factor_[m * n + m].re);
            for (size_t i = m + 1; i < n; ++i) {
                residual_[i] = AddProduct(residual_[i], solved, factor_[i * n + m]);
            }
        }
        for (size_t m = n; m-- > 0;) {
            const Complex solved = residual_[m] = Scaled(residual_[m], factor_[m * n + m].re);
            for (size_t i = m; i-- > 0;) {
                residual_[i] = AddOverlap(residual_[i], solved, factor_[m * n + i]);
            }
        }
    }

    HWY_INLINE void UpdateMeans(size_t carrier) {
        const bool observed = carrier % f_.carrier_stride == 0;
        Sample* observations =
            frame_->observations + carrier / f_.carrier_stride * f_.n_users * f_.n_beams + beam_;
        for (size_t first = 0; first < f_.n_users; first += kTile) {
            Complex sums[kTile] = {Zero(), Zero(), Zero(), Zero()};
            for (size_t i = 0; i < f_.n_pilots; ++i) {
#pragma GCC unroll 4
                for (size_t t = 0; t < kTile; ++t) {
                    sums[t] = AddOverlap(sums[t], Element(pilots_, i, first + t), residual_[i]);
                }
            }
#pragma GCC unroll 4
            for (size_t t = 0; t < kTile; ++t) {
                const size_t k = first + t;
                if (k < f_.n_users) {
                    const Complex observation = UpdateMean(carrier, k, sums[t]);
                    if (observed) {
                        Emit(observation, observations + k * f_.n_beams);
                    }
                }
            }
        }
        Sample* channel = frame_->channel + (carrier * f_.n_beams + beam_) * f_.n_users;
        transpose(samples_, kLanes, f_.n_users, count_, channel, f_.n_users);
    }

    /// From the innovation before the hop. Leaves the estimate in `samples_`, and returns the
    /// observation.
    HWY_INLINE Complex UpdateMean(size_t carrier, size_t k, Complex unturned) {
        User& user = users_[k];
        const Complex innovation = AddProduct(Zero(), unturned, All(frame_->hops[k]));
        const Real amplitude = Get(f_.amplitudes + At(k));
        const Complex predicted = Scaled(Load(State(carrier, 0, k), plane_), amplitude);
        PutSamples(Scaled(AddScaled(predicted, innovation, user.prior), All(f_.output_scales[k])),
                   samples_ + k * kLanes);
        for (size_t state = 0; state < 2; ++state) {
            const Real gain = amplitude * Get(f_.covariance + state * plane_ + At(k));
            T* mean = State(carrier, state, k);
            Save(AddScaled(Load(mean, plane_), innovation, gain), mean, plane_);
        }
        const Complex observation = AddScaled(predicted, innovation, user.reciprocal);
        user.innovation = user.innovation + Norm(innovation);
        user.energy = user.energy + Norm(observation);
        return observation;
    }

    HWY_INLINE void UpdateCovariance(float* sums) {
        const Real per_carrier = All(1 / static_cast<double>(f_.n_carriers));
        Real weighted_nis = All(0);
        Real weights = All(0);
        for (size_t k = 0; k < f_.n_users; ++k) {
            const User& user = users_[k];
            const Real explained = hn::Min(user.prior * user.precision, All(1 - kLeastShare));
            const Real error = user.prior * (All(1) - explained);
            const Real nis = user.innovation * user.reciprocal * per_carrier;
            const size_t cell = k * f_.n_beams + beam_;
            Emit(error, frame_->error_var + cell);
            Emit(error / explained, frame_->noise_var + cell);
            Emit(user.energy * per_carrier, frame_->energy + cell);
            weighted_nis = hn::MulAdd(explained, nis, weighted_nis);
            weights = weights + explained;
            sums[2 * k] += SumOverBeams(error);
            sums[2 * k + 1] += SumOverBeams(nis);

            T* p = f_.covariance + At(k);
            const Real amplitude = Get(f_.amplitudes + At(k));
            const Real weight = amplitude * amplitude * explained / user.prior;
            const Real own = Get(p);
            const Real cross = Get(p + plane_);
            Put(hn::NegMulAdd(own * weight, own, own), p);
            Put(hn::NegMulAdd(own * weight, cross, cross), p + plane_);
            Put(hn::NegMulAdd(cross * weight, cross, Get(p + 2 * plane_)), p + 2 * plane_);
        }
        Emit(weighted_nis / weights, frame_->nis + beam_);
    }

    const BeamFilter<T>& f_;
    const BeamFrame<T>* frame_ = nullptr;
    size_t plane_;       // from one part of the states to the next
    size_t row_length_;  // of the two tables: the users, and zeros for whole tiles and vectors
    size_t beam_ = 0;
    size_t count_ = 0;   // the lanes that hold a beam
    Complex* factor_;    // (N, N)
    Complex* columns_;   // (N, kTile): L^-1 x_k
    Complex* residual_;  // (N)
    User* users_;
    T* pilots_;        // a table of N rows, and zeros for whole tiles
    T* products_;      // a table of kTile rows
    Sample* samples_;  // (N or K, kLanes), on their way in or out
    T* cosines_;       // (K): c1
};

template <typename T, size_t kWidth>
void Filter(const BeamFilter<T>& filter, const std::vector<BeamFrame<T>>& frames, size_t begin,
            size_t end, float* sums, size_t sums_per_frame) {
    thread_local AlignedVector<char> scratch;
    Group<T, kWidth> group(filter, scratch);
    for (size_t f = 0; f < frames.size(); ++f) {
        group.Run(frames[f], begin, end, sums + f * sums_per_frame);
    }
}

void FilterSingle(const BeamFilter<float>& filter, const std::vector<BeamFrame<float>>& frames,
                  size_t begin, size_t end, float* sums, size_t sums_per_frame) {
    // Half a vector is up to twice as fast as a whole one that is half empty.
    constexpr size_t kWhole = hn::MaxLanes(hn::CappedTag<float, kBeamGroup>());
    constexpr size_t kHalf = std::min(kWhole, kBeamGroup / 2);
    const auto run = filter.n_beams <= kHalf ? Filter<float, kHalf> : Filter<float, kWhole>;
    run(filter, frames, begin, end, sums, sums_per_frame);
}

void FilterDouble(const BeamFilter<double>& filter, const std::vector<BeamFrame<double>>& frames,
                  size_t begin, size_t end, float* sums, size_t sums_per_frame) {
    Filter<double, kBeamGroup>(filter, frames, begin, end, sums, sums_per_frame);
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {
namespace {

using std::size_t;

// An item's complex multiply-adds, some 150 microseconds: less is not worth waking a worker for.
constexpr size_t kItemCost = 1'500'000;

/// Beams are independent of each other, so each thread takes some through all frames.
template <typename T, typename Kernel>
void run(Kernel kernel, const BeamFilter<T>& filter, const std::vector<BeamFrame<T>>& frames) {
    const size_t n_users = filter.n_users;
    const size_t n_groups = (filter.n_beams + kBeamGroup - 1) / kBeamGroup;
    const size_t beam_cost = filter.n_pilots * n_users * (filter.n_pilots + 2 * filter.n_carriers);
    // One item for each worker, so that beams that are alike find each other. No result depends on
    // the cut.
    const size_t least = 1 + kItemCost / (1 + kBeamGroup * beam_cost * frames.size());
    const size_t grain = kBeamGroup * std::max(least, (n_groups + workers() - 1) / workers());
    const size_t sums_per_frame = n_groups * n_users * 2;
    std::vector<float> sums(frames.size() * sums_per_frame);
    parallel_ranges(filter.n_beams, grain, [&](size_t begin, size_t end) {
        kernel(filter, frames, begin, end, sums.data(), sums_per_frame);
    });
    for (size_t f = 0; f < frames.size(); ++f) {
        for (size_t k = 0; k < n_users; ++k) {
            double error = 0;
            double nis = 0;
            for (size_t group = 0; group < n_groups; ++group) {
                error += sums[f * sums_per_frame + 2 * (group * n_users + k)];
                nis += sums[f * sums_per_frame + 2 * (group * n_users + k) + 1];
            }
            const double per_beam = 1 / static_cast<double>(filter.n_beams);
            const double gain = filter.output_scales[k] * filter.output_scales[k];
            frames[f].user_error[k] = static_cast<float>(error * per_beam * gain);
            frames[f].user_nis[k] = static_cast<float>(nis * per_beam);
        }
    }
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
