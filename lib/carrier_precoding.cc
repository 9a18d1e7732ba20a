// With C = conj(H), the dual detector's filters for C are Z = E C^H, and W is Z^H.
#include "mmimo/carrier_precoding.h"

#include <cmath>
#include <numeric>

#include "mmimo/lane_equalizer.h"
#include "mmimo/lane_product.h"

namespace mmimo {
namespace {

using std::size_t;

void calibrate(const LaneMatrix& coefficients, const LaneMatrix& h) {
    for (size_t k = 0; k < h.columns; ++k) {
        for (size_t m = 0; m < h.rows; ++m) {
            const Lanes a = h.at(m, k);
            const Lanes c = coefficients.at(m, 0);
            Lanes& product = h.at(m, k);
            for (size_t i = 0; i < kGroup; ++i) {
                product.real[i] = a.real[i] * c.real[i] - a.imaginary[i] * c.imaginary[i];
                product.imaginary[i] = a.real[i] * c.imaginary[i] + a.imaginary[i] * c.real[i];
            }
        }
    }
}

/// The power in a row of `matrix`, on each subcarrier.
RealLanes row_power(const LaneMatrix& matrix, size_t row) {
    RealLanes sum{};
    for (size_t c = 0; c < matrix.columns; ++c) {
        const Lanes& z = matrix.at(row, c);
        for (size_t i = 0; i < kGroup; ++i) {
            sum.values[i] += z.real[i] * z.real[i] + z.imaginary[i] * z.imaginary[i];
        }
    }
    return sum;
}

/// Gives each row of `filters` that is not zero this power. `factors` is room for one a row.
void normalise(const LaneMatrix& filters, float power, RealLanes* factors) {
    const float amplitude = std::sqrt(power);
    for (size_t k = 0; k < filters.rows; ++k) {
        factors[k] = row_power(filters, k);
        for (float& value : factors[k].values) {
            value = value == 0 ? 0 : amplitude / std::sqrt(value);
        }
    }
    scale_rows(filters, factors);
}

}  // namespace

void precode_carriers(const CarrierLink& link, const CarrierArray<const Sample>& symbols,
                      const CarrierPrecoder& how, const CarrierSent& out) {
    const size_t n_antennas = link.n_antennas;
    const size_t n_users = link.n_users;
    const size_t cost = n_antennas * n_users * (2 * n_users + symbols.columns);
    for_each_group(link.n_frames, link.n_carriers, cost, [&](size_t frame, size_t group) {
        thread_local AlignedVector<Lanes> scratch[4];
        thread_local AlignedVector<RealLanes> per_user;
        const LaneMatrix h = lane_matrix(n_antennas, n_users, scratch[0]);
        link.load(frame, group, h);
        if (how.calibration) {
            const LaneMatrix coefficients = lane_matrix(n_antennas, 1, scratch[1]);
            load_group(*how.calibration, 0, group, coefficients);
            calibrate(coefficients, h);
        }
        const LaneMatrix gram = lane_matrix(n_users, n_users, scratch[1]);
        upper_gram(h, gram, upcoming(symbols, frame, group));
        for (size_t k = 0; k < n_users; ++k) {
            for (size_t j = k; j < n_users; ++j) {
                gram.at(k, j) = conjugate(gram.at(k, j));
            }
        }

        const size_t item = frame * count_groups(link.n_carriers) + group;
        double loading[kGroup] = {};
        std::copy_n(how.dual.noise + frame * link.n_carriers + group * kGroup,
                    symbols.carriers_in(group), loading);
        const LaneMatrix filters = h.transposed();
        RealLanes* spare = room_for(n_users, per_user);
        const LaneEqualizer equalizer{how.dual.detector, how.dual.powers, loading};
        out.deficient[item] = !equalizer.solve(gram, filters, spare);
        normalise(filters, how.user_power, spare);
        for (size_t m = 0; m < n_antennas; ++m) {
            const RealLanes load = row_power(filters.transposed(), m);
            out.loads[item * n_antennas + m] =
                std::accumulate(load.values, load.values + kGroup, 0.0F);
        }

        const LaneMatrix values = lane_matrix(n_users, symbols.columns, scratch[2]);
        const LaneMatrix sent = lane_matrix(symbols.columns, n_antennas, scratch[3]).transposed();
        load_group(symbols, frame, group, values);
        multiply_adjoint(filters, values, sent, upcoming(out.sent, frame, group));
        store_group(sent, out.sent, frame, group);
    });
}

}  // namespace mmimo
