#include "mmimo/carrier_whitening.h"

#include "mmimo/lane_product.h"

namespace mmimo {
namespace {

using std::size_t;

/// `to` becomes the adjoint of `from` in the lanes from `begin` to `end`.
void fill_adjoint(ConstSampleMatrix from, size_t begin, size_t end, const LaneMatrix& to) {
    for (size_t r = 0; r < to.rows; ++r) {
        for (size_t c = 0; c < to.columns; ++c) {
            Lanes& lanes = to.at(r, c);
            std::fill(lanes.real + begin, lanes.real + end, from.row(c)[r].real());
            std::fill(lanes.imaginary + begin, lanes.imaginary + end, -from.row(c)[r].imag());
        }
    }
}

/// values = diag(weights) values - part.
void weigh_and_subtract(const float* weights, const LaneMatrix& part, const LaneMatrix& values) {
    for (size_t c = 0; c < values.columns; ++c) {
        for (size_t m = 0; m < values.rows; ++m) {
            const float weight = weights[m];
            const Lanes taken = part.rows == 0 ? Lanes{} : part.at(m, c);
            Lanes& lanes = values.at(m, c);
            for (size_t i = 0; i < kGroup; ++i) {
                lanes.real[i] = weight * lanes.real[i] - taken.real[i];
                lanes.imaginary[i] = weight * lanes.imaginary[i] - taken.imaginary[i];
            }
        }
    }
}

}  // namespace

void whiten_carriers(const BandWhitening& whitening, const CarrierLink& values,
                     const CarrierArray<Sample>& out) {
    const size_t n_ports = out.rows;
    const size_t most = whitening.most_rank;
    const size_t cost = n_ports * out.columns * (8 + 2 * most);
    for_each_group(out.n_frames, out.n_carriers, cost, [&](size_t frame, size_t group) {
        thread_local AlignedVector<Lanes> scratch[5];
        const size_t* bands = whitening.bands + group * kGroup;
        const size_t count = out.carriers_in(group);
        size_t rank = 0;
        for (size_t lane = 0; lane < count; ++lane) {
            rank = std::max(rank, whitening.ranks[bands[lane]]);
        }
        const LaneMatrix x = lane_matrix(n_ports, out.columns, scratch[0]);
        const LaneMatrix removed = lane_matrix(rank == 0 ? 0 : n_ports, out.columns, scratch[1]);
        values.load(frame, group, x);
        if (rank > 0) {
            const LaneMatrix right = lane_matrix(n_ports, rank, scratch[2]);
            const LaneMatrix left = lane_matrix(rank, n_ports, scratch[3]);
            const LaneMatrix amounts = lane_matrix(rank, out.columns, scratch[4]);
            for (size_t lane = 0; lane < count; ++lane) {
                if (lane == 0 || bands[lane] != bands[lane - 1]) {
                    const size_t offset = bands[lane] * n_ports * most;
                    fill_adjoint({whitening.right + offset, rank, n_ports, n_ports}, lane, kGroup,
                                 right);
                    fill_adjoint({whitening.left + offset, n_ports, rank, most}, lane, kGroup,
                                 left);
                }
            }
            multiply_adjoint(right, x, amounts, upcoming(out, frame, group));
            multiply_adjoint(left, amounts, removed);
        }
        weigh_and_subtract(whitening.weights, removed, x);
        store_group(x, out, frame, group);
    });
}

}  // namespace mmimo
