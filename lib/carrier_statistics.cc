#include "mmimo/carrier_statistics.h"

namespace mmimo {
namespace {

using std::size_t;

/// Calls body(k, j, i) for each entry of an upper triangle, which is the i-th of them.
template <typename Body>
void for_upper_triangle(size_t size, Body body) {
    for (size_t k = 0, i = 0; k < size; ++k) {
        for (size_t j = k; j < size; ++j) {
            body(k, j, i++);
        }
    }
}

void store_gram(const LaneMatrix& gram, const CarrierArray<Sample>& to, size_t frame,
                size_t group) {
    thread_local AlignedVector<Lanes> scratch;
    const bool packed = to.columns == 1;
    const LaneMatrix kept = packed ? lane_matrix(to.rows, 1, scratch) : gram;
    for_upper_triangle(gram.rows, [&](size_t k, size_t j, size_t i) {
        if (j == k) {
            std::fill_n(gram.at(k, k).imaginary, kGroup, 0.0F);
        }
        if (packed) {
            kept.at(i, 0) = gram.at(k, j);
        } else if (j != k) {
            gram.at(j, k) = conjugate(gram.at(k, j));
        }
    });
    store_group(kept, to, frame, group);
}

void add_weighted(const Lanes& part, const RealLanes& weight, bool first, Lanes& sum) {
    Lanes result = first ? Lanes{} : sum;
    for (size_t lane = 0; lane < kGroup; ++lane) {
        result.real[lane] += weight.values[lane] * part.real[lane];
        result.imaginary[lane] += weight.values[lane] * part.imaginary[lane];
    }
    sum = result;
}

}  // namespace

void match_carriers(const CarrierLink& link, const CarrierArray<const Sample>& data,
                    const Statistics<Sample>& out) {
    const size_t n_users = link.n_users;
    const size_t width = n_users + data.columns;
    const size_t cost = link.n_antennas * n_users * width;
    for_each_group(link.n_frames, link.n_carriers, cost, [&](size_t frame, size_t group) {
        const GroupSums sums =
            match_group(link, data, frame, group, upcoming(out.matched, frame, group));
        store_gram(sums.gram, out.gram, frame, group);
        store_group(sums.matched, out.matched, frame, group);
    });
}

void combine_carriers(const std::vector<Statistics<const Sample>>& parts, const float* weights,
                      const CarrierDetector& how, const CarrierSymbols& out) {
    const size_t n_users = out.symbols.rows;
    const size_t n_symbols = out.symbols.columns;
    const size_t n_carriers = out.symbols.n_carriers;
    const size_t cost = (n_users + 8 * parts.size()) * n_users * (n_users + n_symbols);
    for_each_group(1, n_carriers, cost, [&](size_t frame, size_t group) {
        thread_local AlignedVector<Lanes> scratch[3];
        const LaneMatrix gram = lane_matrix(n_users, n_users, scratch[0]).transposed();
        const LaneMatrix matched = lane_matrix(n_symbols, n_users, scratch[1]).transposed();
        for (size_t p = 0; p < parts.size(); ++p) {
            RealLanes weight{};
            std::copy_n(weights + p * n_carriers + group * kGroup, out.symbols.carriers_in(group),
                        weight.values);
            const CarrierArray<const Sample>& sent = parts[p].gram;
            LaneMatrix part = lane_matrix(sent.rows, sent.columns, scratch[2]);
            load_group(sent, frame, group, part);
            for_upper_triangle(n_users, [&](size_t k, size_t j, size_t i) {
                const Lanes& entry = sent.columns == 1 ? part.at(i, 0) : part.at(k, j);
                add_weighted(entry, weight, p == 0, gram.at(k, j));
            });
            part = lane_matrix(n_symbols, n_users, scratch[2]).transposed();
            load_group(parts[p].matched, frame, group, part);
            for (size_t k = 0; k < n_users; ++k) {
                for (size_t t = 0; t < n_symbols; ++t) {
                    add_weighted(part.at(k, t), weight, p == 0, matched.at(k, t));
                }
            }
        }
        equalize_group(how, gram, matched, frame, group, out);
    });
}

}  // namespace mmimo
