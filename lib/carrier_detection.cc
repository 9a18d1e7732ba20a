#include "mmimo/carrier_detection.h"

#include "mmimo/lane_equalizer.h"

namespace mmimo {

using std::size_t;

// A small array's products are too short to fetch its data meanwhile, so that is asked for a group
// ahead. More than this would stall the processor.
constexpr size_t kFewRuns = 256;

GroupSums match_group(const CarrierLink& link, const CarrierArray<const Sample>& data, size_t frame,
                      size_t group, Upcoming later) {
    thread_local AlignedVector<Lanes> scratch[4];
    const LaneMatrix h = lane_matrix(link.n_antennas, link.n_users, scratch[0]);
    const LaneMatrix y = lane_matrix(link.n_antennas, data.columns, scratch[1]);
    const GroupSums sums{h, lane_matrix(link.n_users, link.n_users, scratch[2]).transposed(),
                         lane_matrix(data.columns, link.n_users, scratch[3]).transposed()};
    link.load(frame, group, h);
    upper_gram(h, sums.gram, upcoming(data, frame, group));
    load_group(data, frame, group, y);
    if (data.rows * data.columns <= kFewRuns && group + 1 < count_groups(link.n_carriers)) {
        upcoming(data, frame, group + 1).fetch_all();
    }
    multiply_adjoint(h, y, sums.matched, later);
    return sums;
}

void equalize_group(const CarrierDetector& how, const LaneMatrix& gram, const LaneMatrix& matched,
                    size_t frame, size_t group, const CarrierSymbols& out) {
    thread_local AlignedVector<RealLanes> ratios;
    const size_t n_users = out.symbols.rows;
    const size_t n_carriers = out.symbols.n_carriers;
    const size_t count = out.symbols.carriers_in(group);
    double noise[kGroup] = {};
    std::copy_n(how.noise + frame * n_carriers + group * kGroup, count, noise);

    RealLanes* sinr = room_for(gram.rows, ratios);
    const LaneEqualizer equalizer{how.detector, how.powers, noise};
    out.deficient[frame * count_groups(n_carriers) + group] = !equalizer.solve(gram, matched, sinr);
    store_group(matched, out.symbols, frame, group);
    for (size_t k = 0; k < n_users; ++k) {
        std::copy_n(sinr[k].values, count,
                    out.sinr + (frame * n_users + k) * n_carriers + group * kGroup);
    }
}

void detect_carriers(const CarrierLink& link, const CarrierArray<const Sample>& data,
                     const CarrierDetector& how, const CarrierSymbols& out,
                     const GroupWatcher& watcher) {
    const size_t cost =
        (link.n_antennas + link.n_users) * link.n_users * (link.n_users + data.columns);
    for_each_group(link.n_frames, link.n_carriers, cost, [&](size_t frame, size_t group) {
        const GroupSums sums =
            match_group(link, data, frame, group, upcoming(out.symbols, frame, group));
        equalize_group(how, sums.gram, sums.matched, frame, group, out);
        if (watcher) {
            watcher(frame, group, sums.channel);
        }
    });
}

}  // namespace mmimo
