#include "mmimo/carrier_statistics.h"

#include <cmath>
#include <numeric>

#include "mmimo/lane_equalizer.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "carrier_statistics.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

constexpr hn::CappedTag<float, kGroup> d;
constexpr size_t kStep = hn::MaxLanes(d);

/// sums[i] += weight parts[i].
void AddWeighted(const Lanes* parts, size_t count, const RealLanes& weight, Lanes* sums) {
    for (size_t lane = 0; lane < kGroup; lane += kStep) {
        const auto factor = hn::Load(d, weight.values + lane);
        for (size_t i = 0; i < count; ++i) {
            float* real = sums[i].real + lane;
            float* imaginary = sums[i].imaginary + lane;
            hn::Store(hn::MulAdd(factor, hn::Load(d, parts[i].real + lane), hn::Load(d, real)), d,
                      real);
            hn::Store(
                hn::MulAdd(factor, hn::Load(d, parts[i].imaginary + lane), hn::Load(d, imaginary)),
                d, imaginary);
        }
    }
}

/// sums[i] += weights[i] values[i].
void AddProducts(const float* values, const float* weights, size_t count, float* sums) {
    const auto add = [&](auto tag, size_t i) HWY_ATTR {
        for (; i + hn::Lanes(tag) <= count; i += hn::Lanes(tag)) {
            const auto sum = hn::LoadU(tag, sums + i);
            hn::StoreU(hn::MulAdd(hn::LoadU(tag, weights + i), hn::LoadU(tag, values + i), sum),
                       tag, sums + i);
        }
        return i;
    };
    add(hn::CappedTag<float, 1>(), add(d, 0));
}

/// Takes kRows rows at a time from `row` on, and returns the first that is left.
template <size_t kRows>
HWY_INLINE size_t InterpolateRows(ConstSampleMatrix points, const float* weights, Lanes* out,
                                  size_t row) {
    for (; row + kRows <= points.rows; row += kRows) {
        for (size_t lane = 0; lane < kGroup; lane += kStep) {
            hn::Vec<decltype(d)> sums[2 * kRows];
#pragma GCC unroll 8
            for (auto& sum : sums) {
                sum = hn::Zero(d);
            }
            for (size_t n = 0; n < points.columns; ++n) {
                const auto weight = hn::LoadU(d, weights + n * kGroup + lane);
#pragma GCC unroll 8
                for (size_t i = 0; i < 2 * kRows; ++i) {
                    const auto* point = reinterpret_cast<const float*>(points.row(row + i / 2) + n);
                    sums[i] = hn::MulAdd(hn::Set(d, point[i % 2]), weight, sums[i]);
                }
            }
#pragma GCC unroll 4
            for (size_t r = 0; r < kRows; ++r) {
                hn::Store(sums[2 * r], d, out[row + r].real + lane);
                hn::Store(sums[2 * r + 1], d, out[row + r].imaginary + lane);
            }
        }
    }
    return row;
}

/// out[r] = sum_n weights[n] points[r][n], with `weights` as (points.columns, kGroup).
void Interpolate(ConstSampleMatrix points, const float* weights, Lanes* out) {
    InterpolateRows<1>(points, weights, out, InterpolateRows<4>(points, weights, out, 0));
}

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(AddWeighted);
HWY_EXPORT(AddProducts);
HWY_EXPORT(Interpolate);

namespace {

using std::size_t;

constexpr size_t triangle_size(size_t size) { return size * (size + 1) / 2; }

/// A matrix without gaps, row after row.
LaneMatrix packed_matrix(size_t rows, size_t columns, AlignedVector<Lanes>& scratch) {
    return {room_for(rows * columns + 1, scratch), rows, columns, columns, 1};
}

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

void interpolate(ConstSampleMatrix points, const GramGrid& grid, size_t group, Lanes* triangle) {
    HWY_DYNAMIC_DISPATCH(Interpolate)(points, grid.weights + group * grid.span * kGroup, triangle);
}

/// One group of a part's H^H H, as a triangle at the start of `scratch`.
const Lanes* load_triangle(const ArrayPart& part, size_t group, AlignedVector<Lanes>& scratch) {
    const CarrierArray<const Sample>& sent = part.sums.gram;
    const LaneMatrix loaded = packed_matrix(sent.rows, sent.columns, scratch);
    if (const std::optional<GramGrid>& grid = part.grid) {
        const Sample* first = sent.data + grid->starts[group];
        interpolate({first, sent.rows, grid->span, sent.n_carriers}, *grid, group, loaded.data);
        return loaded.data;
    }
    load_group(sent, 0, group, loaded);
    if (sent.columns > 1) {
        for_upper_triangle(sent.rows,
                           [&](size_t k, size_t j, size_t i) { loaded.data[i] = loaded.at(k, j); });
    }
    return loaded.data;
}

/// The weighted sum of the parts' H^H y. All have their carriers last. It goes row by row, since
/// memory gives a group's short runs at a third of the speed.
void sum_matched(const std::vector<ArrayPart>& parts, const float* weights,
                 const CarrierArray<Sample>& sum) {
    const size_t length = 2 * sum.n_carriers;
    std::vector<float> doubled(parts.size() * length);
    for (size_t i = 0; i < doubled.size(); ++i) {
        doubled[i] = weights[i / 2];
    }
    const size_t grain = items_for(4 * doubled.size());
    parallel_ranges(sum.rows * sum.columns, grain, [&](size_t begin, size_t end) {
        float* rows = reinterpret_cast<float*>(sum.data) + begin * length;
        std::fill_n(rows, (end - begin) * length, 0.0F);
        for (size_t p = 0; p < parts.size(); ++p) {
            const auto* part = reinterpret_cast<const float*>(parts[p].sums.matched.data);
            for (size_t row = begin; row < end; ++row) {
                HWY_DYNAMIC_DISPATCH(AddProducts)
                (part + row * length, doubled.data() + p * length, length,
                 rows + (row - begin) * length);
            }
        }
    });
}

LaneMatrix unpacked(const Lanes* triangle, size_t size, AlignedVector<Lanes>& scratch) {
    const LaneMatrix gram = lane_matrix(size, size, scratch).transposed();
    for_upper_triangle(size, [&](size_t k, size_t j, size_t i) { gram.at(k, j) = triangle[i]; });
    return gram;
}

/// The whole of the Hermitian matrix a - b, with each column j times sqrt(powers[j]).
void scaled_difference(const Lanes* a, const Lanes* b, const double* powers,
                       const LaneMatrix& out) {
    const auto store = [&](size_t row, size_t column, size_t i, float sign) {
        const auto amplitude = static_cast<float>(std::sqrt(powers[column]));
        Lanes entry;
        for (size_t lane = 0; lane < kGroup; ++lane) {
            entry.real[lane] = amplitude * (a[i].real[lane] - b[i].real[lane]);
            entry.imaginary[lane] =
                sign * amplitude * (a[i].imaginary[lane] - b[i].imaginary[lane]);
        }
        out.at(row, column) = entry;
    };
    for_upper_triangle(out.rows, [&](size_t k, size_t j, size_t i) {
        store(j, k, i, -1);
        store(k, j, i, 1);
    });
}

/// The mean of a row's power times `sinr`, over the first `count` subcarriers.
float mean_share(const LaneMatrix& errors, size_t row, const RealLanes& sinr, size_t count) {
    RealLanes power{};
    for (size_t j = 0; j < errors.columns; ++j) {
        const Lanes& error = errors.at(row, j);
        for (size_t lane = 0; lane < kGroup; ++lane) {
            power.values[lane] +=
                error.real[lane] * error.real[lane] + error.imaginary[lane] * error.imaginary[lane];
        }
    }
    const float sum = std::inner_product(power.values, power.values + count, sinr.values, 0.0F);
    return sum / static_cast<float>(count);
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

void combine_carriers(const std::vector<ArrayPart>& parts, const float* weights,
                      const CarrierDetector& how, const CarrierSymbols& out) {
    const size_t n_users = out.symbols.rows;
    const size_t n_symbols = out.symbols.columns;
    const size_t n_carriers = out.symbols.n_carriers;
    const size_t n_pairs = triangle_size(n_users);
    const size_t cost = (n_users + 8 * parts.size()) * n_users * (n_users + n_symbols);
    const auto add = HWY_DYNAMIC_DISPATCH(AddWeighted);
    const auto in_rows = [](const ArrayPart& part) { return part.sums.matched.carriers_last; };
    const bool summed_first = parts.size() > 1 && out.symbols.carriers_last &&
                              std::all_of(parts.begin(), parts.end(), in_rows);
    if (summed_first) {
        sum_matched(parts, weights, out.symbols);
    }
    const CarrierArray<const Sample> summed{out.symbols.data, 1,         n_carriers,
                                            n_users,          n_symbols, true};
    for_each_group(1, n_carriers, cost, [&](size_t frame, size_t group) {
        thread_local AlignedVector<Lanes> scratch[3];
        Lanes* triangle = room_for(n_pairs, scratch[0]);
        const LaneMatrix matched = packed_matrix(n_users, n_symbols, scratch[1]);
        std::fill_n(triangle, n_pairs, Lanes{});
        if (summed_first) {
            load_group(summed, frame, group, matched);
        } else {
            std::fill_n(matched.data, n_users * n_symbols, Lanes{});
        }
        for (size_t p = 0; p < parts.size(); ++p) {
            RealLanes weight{};
            std::copy_n(weights + p * n_carriers + group * kGroup, out.symbols.carriers_in(group),
                        weight.values);
            add(load_triangle(parts[p], group, scratch[2]), n_pairs, weight, triangle);
            if (!summed_first) {
                const LaneMatrix part = packed_matrix(n_users, n_symbols, scratch[2]);
                load_group(parts[p].sums.matched, frame, group, part);
                add(part.data, n_users * n_symbols, weight, matched.data);
            }
        }
        equalize_group(how, unpacked(triangle, n_users, scratch[2]), matched, frame, group, out);
    });
}

void interpolation_loss(const CarrierArray<const Sample>& triangle, const GramGrid& grid,
                        const CarrierDetector& how, const std::vector<size_t>& groups,
                        MatrixView<float> shares) {
    const size_t n_users = shares.columns;
    const size_t n_pairs = triangle.rows;
    parallel_for(groups.size(), [&](size_t item) {
        thread_local AlignedVector<Lanes> scratch[4];
        thread_local AlignedVector<Sample> on_nodes;
        thread_local AlignedVector<RealLanes> ratios;
        const size_t group = groups[item];
        Sample* points = room_for(n_pairs * grid.span, on_nodes);
        for (size_t i = 0; i < n_pairs; ++i) {
            for (size_t n = 0; n < grid.span; ++n) {
                const std::int64_t carrier = grid.nodes[grid.starts[group] + n];
                points[i * grid.span + n] = triangle.data[i * triangle.n_carriers + carrier];
            }
        }
        Lanes* interpolated = room_for(n_pairs, scratch[0]);
        interpolate({points, n_pairs, grid.span, grid.span}, grid, group, interpolated);
        const LaneMatrix exact = packed_matrix(n_pairs, 1, scratch[1]);
        load_group(triangle, 0, group, exact);
        const LaneMatrix errors = packed_matrix(n_users, n_users, scratch[2]);
        scaled_difference(interpolated, exact.data, how.powers, errors);

        const size_t count = triangle.carriers_in(group);
        double noise[kGroup] = {};
        std::copy_n(how.noise + group * kGroup, count, noise);
        RealLanes* sinr = room_for(n_users, ratios);
        const LaneEqualizer equalizer{how.detector, how.powers, noise};
        equalizer.solve(unpacked(exact.data, n_users, scratch[3]), errors, sinr);
        for (size_t k = 0; k < n_users; ++k) {
            shares.row(item)[k] = mean_share(errors, k, sinr[k], count);
        }
    });
}

}  // namespace mmimo
#endif
