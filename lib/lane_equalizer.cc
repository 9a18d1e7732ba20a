// With loading = noise / power, A = G + diag(loading) is scaled to a unit diagonal, so that nothing
// depends on the users' levels, and factored as R^H R after Cholesky. User k's share of its own
// output, the bias, is 1 - (1 - s) inverse(A)_kk, where s = G_kk / (G_kk + loading). For a weak
// user that difference would cancel, so inverse(A)_kk - 1 is summed from its own small terms.
#include "mmimo/lane_equalizer.h"

#include <cmath>
#include <limits>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lane_equalizer.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "in_register.h"

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

constexpr hn::CappedTag<float, kGroup> d;
using Vector = hn::Vec<decltype(d)>;
using Mask = hn::Mask<decltype(d)>;
constexpr size_t kStep = hn::MaxLanes(d);
// Two sums for each, in 32 or 16 registers.
constexpr size_t kTileColumns = kStep >= 16 ? 8 : 4;
constexpr size_t kInverseColumns = 4;
constexpr float kLargest = std::numeric_limits<float>::max();

struct User {
    RealLanes noise_share;   ///< noise over the user's received power; 0 if it is silent
    RealLanes inverse_norm;  ///< of its channel; 0 if it is silent
    RealLanes loading;       ///< over G_kk
    RealLanes scale;         ///< of its row and column of A
    RealLanes inverse_root;  ///< 1 / R_kk
    RealLanes excess;        ///< inverse(A)_kk - 1
};

/// Works on one SIMD vector's worth of a group's lanes.
class Solver {
public:
    Solver(const LaneEqualizer& how, const LaneMatrix& gram, size_t lane)
        : how_(how), gram_(gram), size_(gram.rows), lane_(lane) {
        thread_local AlignedVector<User> users;
        thread_local AlignedVector<Lanes> matrices;
        users_ = room_for(size_, users);
        const LaneMatrix both = lane_matrix(size_, 2 * size_, matrices).transposed();
        factor_ = both.part(0, 0, size_, size_);
        inverse_ = both.part(size_, 0, size_, size_);
    }

    bool solve(const LaneMatrix& matched, RealLanes* sinr) {
        measure_users();
        if (how_.detector == Detector::kMrc) {
            match(matched, sinr);
            return true;
        }
        const bool mmse = how_.detector == Detector::kMmse;
        const Mask deficient = factorise(hn::FirstN(d, mmse ? kStep : 0));
        const bool full_rank = mmse || hn::AllFalse(d, deficient);
        if (!full_rank) {
            factorise(deficient);
        }
        substitute(matched, sinr);
        return full_rank;
    }

private:
    size_t lane() const { return kStep == kGroup ? 0 : lane_; }
    Vector get(const float* lanes) const { return hn::Load(d, lanes + lane()); }
    Vector get(const RealLanes& lanes) const { return get(lanes.values); }
    void put(Vector value, float* lanes) const { hn::Store(value, d, lanes + lane()); }
    void put(Vector value, RealLanes& lanes) const { put(value, lanes.values); }
    static Vector all(double value) { return hn::Set(d, static_cast<float>(value)); }

    Vector norm(const Lanes& z) const {
        return hn::MulAdd(get(z.real), get(z.real), get(z.imaginary) * get(z.imaginary));
    }

    void scale(const Lanes& from, Vector factor, Lanes& to) const {
        put(get(from.real) * factor, to.real);
        put(get(from.imaginary) * factor, to.imaginary);
    }

    void scale_row(const LaneMatrix& matrix, size_t row, Vector factor) const {
        Lanes* lanes = &matrix.at(row, 0);
        for (const Lanes* end = lanes + matrix.columns; lanes != end; ++lanes) {
            scale(*lanes, factor, *lanes);
        }
    }

    /// One step of a substitution, on rows that lie side by side in memory:
    /// out = after (before out - a^H b), or with a^T, where a is a column of `depth` elements.
    struct Step {
        const Lanes* a;
        size_t a_stride;
        const Lanes* b;
        size_t b_stride;
        size_t depth;
        Lanes* out;
    };

    template <bool kConjugate, size_t kColumns>
    HWY_INLINE void tile(Step step, Vector before, Vector after) const {
        Vector real[kColumns];
        Vector imaginary[kColumns];
#pragma GCC unroll 8
        for (size_t c = 0; c < kColumns; ++c) {
            real[c] = get(step.out[c].real) * before;
            imaginary[c] = get(step.out[c].imaginary) * before;
        }
        for (size_t n = 0; n < step.depth; ++n, step.a += step.a_stride, step.b += step.b_stride) {
            const Vector u = get(step.a->real);
            const Vector v = kConjugate ? hn::Neg(get(step.a->imaginary)) : get(step.a->imaginary);
#pragma GCC unroll 8
            for (size_t c = 0; c < kColumns; ++c) {
                const Vector x = in_register(get(step.b[c].real));
                const Vector y = in_register(get(step.b[c].imaginary));
                real[c] = hn::MulAdd(v, y, hn::NegMulAdd(u, x, real[c]));
                imaginary[c] = hn::NegMulAdd(v, x, hn::NegMulAdd(u, y, imaginary[c]));
            }
        }
#pragma GCC unroll 8
        for (size_t c = 0; c < kColumns; ++c) {
            put(real[c] * after, step.out[c].real);
            put(imaginary[c] * after, step.out[c].imaginary);
        }
    }

    template <bool kConjugate, size_t kColumns = kTileColumns>
    HWY_INLINE void subtract(Step step, size_t count, Vector before, Vector after) const {
        for (; count >= kColumns; count -= kColumns, step.b += kColumns, step.out += kColumns) {
            tile<kConjugate, kColumns>(step, before, after);
        }
        if constexpr (kColumns > 1) {
            subtract<kConjugate, kColumns - 1>(step, count, before, after);
        }
    }

    /// Takes rows `first` to k of `rows` out of its row k: a step of solving with R^H.
    HWY_NOINLINE void eliminate(size_t first, size_t k, const LaneMatrix& rows, Vector before,
                                Vector after) const {
        subtract<true>({&factor_.at(first, k), factor_.row_stride, &rows.at(first, 0),
                        rows.row_stride, k - first, &rows.at(k, 0)},
                       rows.columns, before, after);
    }

    /// Takes the rows below out of row k: a step of solving with R.
    HWY_NOINLINE void substitute_back(size_t k, const LaneMatrix& rows) const {
        const size_t next = std::min(k + 1, size_ - 1);
        subtract<false>({&factor_.at(k, next), 1, &rows.at(next, 0), rows.row_stride, size_ - k - 1,
                         &rows.at(k, 0)},
                        rows.columns, all(1), get(users_[k].inverse_root));
    }

    void measure_users() {
        for (size_t k = 0; k < size_; ++k) {
            const double inverse_power = how_.powers[k] == 0 ? 0 : 1 / how_.powers[k];
            for (size_t i = lane_; i < lane_ + kStep; ++i) {
                const double ratio = std::min<double>(how_.noise[i] * inverse_power, kLargest);
                users_[k].noise_share.values[i] = static_cast<float>(ratio);
            }
            const Vector energy = inverse_power == 0 ? all(0) : get(gram_.at(k, k).real);
            const Mask silent = hn::Eq(energy, all(0));
            put(hn::IfThenZeroElse(silent, all(1) / hn::Sqrt(energy)), users_[k].inverse_norm);
            put(hn::IfThenZeroElse(silent, get(users_[k].noise_share) / energy),
                users_[k].noise_share);
        }
    }

    /// Only the `loaded` lanes get MMSE's loading. Returns those whose A lacks full rank.
    HWY_NOINLINE Mask factorise(Mask loaded) {
        for (size_t k = 0; k < size_; ++k) {
            User& user = users_[k];
            const Vector share = hn::Min(get(user.noise_share), all(kMostLoading));
            put(hn::IfThenElseZero(loaded, hn::Max(share, all(kLeastLoading))), user.loading);
            put(get(user.inverse_norm) / hn::Sqrt(all(1) + get(user.loading)), user.scale);
        }
        for (size_t k = 0; k < size_; ++k) {
            User& user = users_[k];
            Vector explained = all(0);
            for (size_t n = 0; n < k; ++n) {
                explained += norm(factor_.at(n, k));
            }
            const Vector pivot = hn::Max(all(1) - explained, all(kLeastLoading));
            const Vector inverse_root = all(1) / hn::Sqrt(pivot);
            put(inverse_root, user.inverse_root);
            put(explained / pivot, user.excess);
            for (size_t j = k + 1; j < size_; ++j) {
                scale(gram_.at(k, j), get(users_[j].scale), factor_.at(k, j));
            }
            if (k + 1 < size_) {
                eliminate(0, k, factor_.columns_from(k + 1, size_ - k - 1), get(user.scale),
                          inverse_root);
            }
            invert_row(k);
        }
        Mask deficient = hn::FirstN(d, 0);
        for (size_t k = 0; k < size_; ++k) {
            deficient = hn::Or(deficient, hn::Gt(get(users_[k].excess), all(1 / kRankFloor)));
        }
        return deficient;
    }

    /// Row k of the inverse of R^H. The squares in its column j add up to inverse(A)_jj.
    void invert_row(size_t k) {
        for (size_t j = 0; j < std::min(k + kInverseColumns, size_); ++j) {
            put(all(0), inverse_.at(k, j).real);
            put(all(0), inverse_.at(k, j).imaginary);
        }
        for (size_t j = 0; j < k; j += kInverseColumns) {  // above row j, these columns are zero
            eliminate(j, k, inverse_.columns_from(j, std::min(kInverseColumns, k - j)), all(0),
                      get(users_[k].inverse_root));
        }
        put(get(users_[k].inverse_root), inverse_.at(k, k).real);
        for (size_t j = 0; j < k; ++j) {
            put(get(users_[j].excess) + norm(inverse_.at(k, j)), users_[j].excess);
        }
    }

    void substitute(const LaneMatrix& matched, RealLanes* sinr) const {
        for (size_t k = 0; k < size_; ++k) {
            eliminate(0, k, matched, get(users_[k].scale), get(users_[k].inverse_root));
        }
        for (size_t k = size_; k-- > 0;) {
            substitute_back(k, matched);
        }
        for (size_t k = 0; k < size_; ++k) {
            const User& user = users_[k];
            const Vector loading = get(user.loading);
            const Vector excess = get(user.excess);
            // The bias over s. Rounding can take it to zero where there are more users than
            // antennas.
            const Vector kept = hn::Max(all(1) - loading * excess, all(kLeastLoading));
            const Vector noise = hn::Max(get(user.noise_share), loading) * (all(1) + excess);
            finish(matched, k, get(user.scale) * (all(1) + loading) / kept, kept / noise, sinr[k]);
        }
    }

    void match(const LaneMatrix& matched, RealLanes* sinr) const {
        for (size_t k = 0; k < size_; ++k) {
            const Vector inverse_energy = get(users_[k].inverse_norm) * get(users_[k].inverse_norm);
            Vector noise = get(users_[k].noise_share);
            for (size_t j = 0; j < size_ && how_.powers[k] != 0; ++j) {
                if (j != k && how_.powers[j] != 0) {
                    Lanes leak;
                    scale(gram_.at(std::min(j, k), std::max(j, k)), inverse_energy, leak);
                    noise = hn::MulAdd(norm(leak), all(how_.powers[j] / how_.powers[k]), noise);
                }
            }
            finish(matched, k, inverse_energy, all(1) / noise, sinr[k]);
        }
    }

    /// `gain` makes user k's output unbiased, at the power that it sent.
    void finish(const LaneMatrix& matched, size_t k, Vector gain, Vector ratio,
                RealLanes& sinr) const {
        const Mask silent = hn::Eq(get(users_[k].inverse_norm), all(0));
        const double inverse_amplitude = how_.powers[k] == 0 ? 0 : 1 / std::sqrt(how_.powers[k]);
        scale_row(matched, k, gain * all(inverse_amplitude));
        ratio = hn::IfThenElse(hn::Gt(ratio, all(kLargest)), all(kLargest), ratio);
        put(hn::IfThenZeroElse(silent, ratio), sinr);
    }

    const LaneEqualizer& how_;
    LaneMatrix gram_;
    size_t size_;
    size_t lane_;
    User* users_;
    LaneMatrix factor_{};   ///< R, above its diagonal
    LaneMatrix inverse_{};  ///< of R^H
};

bool SolveLanes(const LaneEqualizer& how, const LaneMatrix& gram, const LaneMatrix& matched,
                RealLanes* sinr) {
    bool full_rank = true;
    for (size_t lane = 0; lane < kGroup; lane += kStep) {
        full_rank = Solver(how, gram, lane).solve(matched, sinr) && full_rank;
    }
    return full_rank;
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(SolveLanes);

bool LaneEqualizer::solve(const LaneMatrix& gram, const LaneMatrix& matched,
                          RealLanes* sinr) const {
    if (matched.columns > 1 && matched.column_stride != 1) {
        throw std::logic_error("the rows of matched must be contiguous");
    }
    return HWY_DYNAMIC_DISPATCH(SolveLanes)(*this, gram, matched, sinr);
}

}  // namespace mmimo
#endif
