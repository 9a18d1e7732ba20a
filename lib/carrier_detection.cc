#include "mmimo/carrier_detection.h"

#include <vector>

#include "mmimo/lane_equalizer.h"
#include "mmimo/lane_product.h"

namespace mmimo {
namespace {

using std::size_t;

/// Fills `scales`, (M), and `directions`, (M, rank), for `count` subcarriers from `first` on.
void load_interference(const Interference& from, size_t frame, size_t first, size_t count,
                       RealLanes* scales, const LaneMatrix& directions) {
    std::fill_n(scales, directions.rows, RealLanes{});
    for (size_t lane = 0, end = 0; lane < count; lane = end) {
        const std::int64_t band = from.bands[first + lane];
        while (end < count && from.bands[first + end] == band) {
            ++end;
        }
        const size_t offset = (frame * from.n_bands + band) * directions.rows;
        for (size_t m = 0; m < directions.rows; ++m) {
            std::fill(scales[m].values + lane, scales[m].values + end, from.scales[offset + m]);
            for (size_t r = 0; r < from.rank; ++r) {
                const Sample value = from.directions[(offset + m) * from.rank + r];
                Lanes& lanes = directions.at(m, r);
                std::fill(lanes.real + lane, lanes.real + end, value.real());
                std::fill(lanes.imaginary + lane, lanes.imaginary + end, value.imag());
            }
        }
    }
}

}  // namespace

void equalize_group(const CarrierDetector& how, const LaneMatrix& gram, const LaneMatrix& matched,
                    size_t frame, size_t group, const CarrierSymbols& out) {
    thread_local AlignedVector<RealLanes> ratios;
    thread_local std::vector<double> powers;
    const size_t n_users = out.symbols.rows;
    const size_t n_carriers = out.symbols.n_carriers;
    const size_t count = out.symbols.carriers_in(group);
    powers.assign(how.powers, how.powers + n_users);
    powers.resize(gram.rows, 1.0);
    double noise[kGroup] = {};
    std::copy_n(how.noise + frame * n_carriers + group * kGroup, count, noise);

    RealLanes* sinr = room_for(gram.rows, ratios);
    const LaneEqualizer equalizer{how.detector, powers.data(), noise};
    out.deficient[frame * count_groups(n_carriers) + group] = !equalizer.solve(gram, matched, sinr);
    store_group(matched.part(0, 0, n_users, matched.columns), out.symbols, frame, group);
    for (size_t k = 0; k < n_users; ++k) {
        std::copy_n(sinr[k].values, count,
                    out.sinr + (frame * n_users + k) * n_carriers + group * kGroup);
    }
}

void detect_carriers(const CarrierLink& link, const CarrierArray<const Sample>& data,
                     const CarrierDetector& how, const Interference& interference,
                     const CarrierSymbols& out) {
    const size_t n_sources = link.n_users + interference.rank;
    const size_t width = n_sources + data.columns;
    const size_t cost = (link.n_antennas + n_sources) * n_sources * width;
    for_each_group(link.n_frames, link.n_carriers, cost, [&](size_t frame, size_t group) {
        thread_local AlignedVector<Lanes> inputs;
        thread_local AlignedVector<Lanes> products;
        thread_local AlignedVector<RealLanes> antenna_scales;
        const LaneMatrix both = lane_matrix(link.n_antennas, width, inputs);
        const LaneMatrix h = both.columns_from(0, n_sources);
        const LaneMatrix y = both.columns_from(n_sources, data.columns);
        const LaneMatrix sums = lane_matrix(width, n_sources, products).transposed();
        const LaneMatrix gram = sums.columns_from(0, n_sources);
        const LaneMatrix matched = sums.columns_from(n_sources, data.columns);
        RealLanes* scales = room_for(link.n_antennas, antenna_scales);

        link.load(frame, group, h.columns_from(0, link.n_users));
        if (interference.bands != nullptr) {
            load_interference(interference, frame, group * kGroup, data.carriers_in(group), scales,
                              h.columns_from(link.n_users, interference.rank));
            scale_rows(h, scales);
        }
        upper_gram(h, gram, upcoming(data, frame, group));
        load_group(data, frame, group, y);
        if (interference.bands != nullptr) {
            scale_rows(y, scales);
        }
        multiply_adjoint(h, y, matched, upcoming(out.symbols, frame, group));
        equalize_group(how, gram, matched, frame, group, out);
    });
}

}  // namespace mmimo
