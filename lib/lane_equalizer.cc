// With loading = noise / power, A = G + diag(loading) is scaled to a unit diagonal, so that nothing
// depends on the users' levels, and factored as R^H R after Cholesky. User k's share of its own
// output, the bias, is 1 - (1 - s) inverse(A)_kk, where s = G_kk / (G_kk + loading). For a weak
// user that difference would cancel, so inverse(A)_kk - 1 is summed from its own small terms.
#include "mmimo/lane_equalizer.h"

#include <cmath>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lane_equalizer.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

constexpr hn::CappedTag<float, kGroup> d;
using Vector = hn::Vec<decltype(d)>;
using Mask = hn::Mask<decltype(d)>;
constexpr size_t kStep = hn::MaxLanes(d);
constexpr size_t kTileColumns = 4;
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
    Vector get(const float* lanes) const { return hn::Load(d, lanes + lane_); }
    Vector get(const RealLanes& lanes) const { return get(lanes.values); }
    void put(Vector value, float* lanes) const { hn::Store(value, d, lanes + lane_); }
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
        for (size_t c = 0; c < matrix.columns; ++c) {
            scale(matrix.at(row, c), factor, matrix.at(row, c));
        }
    }

    /// out -= a^H b or a^T b, for a column a and a row out, from `column` to the end.
    template <bool kConjugate, size_t kColumns = kTileColumns>
    void subtract(LaneMatrix a, LaneMatrix b, LaneMatrix out, size_t column = 0) const {
        for (; column + kColumns <= out.columns; column += kColumns) {
            Vector real[kColumns];
            Vector imaginary[kColumns];
#pragma GCC unroll 4
            for (size_t c = 0; c < kColumns; ++c) {
                real[c] = get(out.at(0, column + c).real);
                imaginary[c] = get(out.at(0, column + c).imaginary);
            }
            for (size_t n = 0; n < a.rows; ++n) {
                const Vector u = get(a.at(n, 0).real);
                const Vector v = get(a.at(n, 0).imaginary);
                const Vector signed_v = kConjugate ? hn::Neg(v) : v;
#pragma GCC unroll 4
                for (size_t c = 0; c < kColumns; ++c) {
                    const Vector x = get(b.at(n, column + c).real);
                    const Vector y = get(b.at(n, column + c).imaginary);
                    real[c] = hn::MulAdd(signed_v, y, hn::NegMulAdd(u, x, real[c]));
                    imaginary[c] = hn::NegMulAdd(signed_v, x, hn::NegMulAdd(u, y, imaginary[c]));
                }
            }
#pragma GCC unroll 4
            for (size_t c = 0; c < kColumns; ++c) {
                put(real[c], out.at(0, column + c).real);
                put(imaginary[c], out.at(0, column + c).imaginary);
            }
        }
        if constexpr (kColumns > 1) {
            subtract<kConjugate, 1>(a, b, out, column);
        }
    }

    /// Takes the rows above it out of row k of `rows`: a step of solving with R^H.
    HWY_NOINLINE void eliminate(size_t k, const LaneMatrix& rows) const {
        subtract<true>(factor_.part(0, k, k, 1), rows, rows.part(k, 0, 1, rows.columns));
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
            scale(gram_.at(k, k), all(0), factor_.at(k, k));
            for (size_t j = k + 1; j < size_; ++j) {
                scale(gram_.at(k, j), get(user.scale) * get(users_[j].scale), factor_.at(k, j));
            }
            const LaneMatrix upper = factor_.columns_from(k, size_ - k);
            eliminate(k, upper);
            const Vector explained = hn::Neg(get(factor_.at(k, k).real));
            const Vector pivot = hn::Max(all(1) - explained, all(kLeastLoading));
            const Vector inverse_root = all(1) / hn::Sqrt(pivot);
            put(inverse_root, user.inverse_root);
            put(explained / pivot, user.excess);
            scale_row(upper, k, inverse_root);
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
        for (size_t j = 0; j < std::min(k + kTileColumns, size_); ++j) {
            put(all(0), inverse_.at(k, j).real);
            put(all(0), inverse_.at(k, j).imaginary);
        }
        const LaneMatrix lower = inverse_.columns_from(0, k);
        for (size_t j = 0; j < k; j += kTileColumns) {  // above row j, these columns are zero
            const size_t count = std::min(kTileColumns, size_ - j);
            subtract<true>(factor_.part(j, k, k - j, 1), inverse_.part(j, j, k - j, count),
                           inverse_.part(k, j, 1, count));
        }
        scale_row(lower, k, get(users_[k].inverse_root));
        put(get(users_[k].inverse_root), inverse_.at(k, k).real);
        for (size_t j = 0; j < k; ++j) {
            put(get(users_[j].excess) + norm(inverse_.at(k, j)), users_[j].excess);
        }
    }

    void substitute(const LaneMatrix& matched, RealLanes* sinr) const {
        for (size_t k = 0; k < size_; ++k) {
            scale_row(matched, k, get(users_[k].scale));
            eliminate(k, matched);
            scale_row(matched, k, get(users_[k].inverse_root));
        }
        for (size_t k = size_; k-- > 0;) {
            if (const size_t later = size_ - k - 1; later != 0) {
                subtract<false>(factor_.part(k, k + 1, 1, later).transposed(),
                                matched.part(k + 1, 0, later, matched.columns),
                                matched.part(k, 0, 1, matched.columns));
            }
            scale_row(matched, k, get(users_[k].inverse_root));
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
    return HWY_DYNAMIC_DISPATCH(SolveLanes)(*this, gram, matched, sinr);
}

}  // namespace mmimo
#endif
