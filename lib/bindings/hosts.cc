#include <pybind11/stl.h>

#include "bindings/carrier_arrays.h"
#include "mmimo/carrier_statistics.h"
#include "mmimo/crc.h"

namespace mmimo::bindings {
namespace {

/// `grid` is the GramGrid of gram_grid.py, and must outlive the result.
GramGrid gram_grid(const py::handle& grid, py::ssize_t n_carriers, py::ssize_t n_nodes) {
    const py::ssize_t groups = signed_size(count_groups(n_carriers));
    const auto nodes = field<std::int64_t>(grid, "nodes", {n_nodes});
    const auto starts = field<std::int64_t>(grid, "starts", {groups});
    const auto weights = field<float>(grid, "weights", {groups, kAny, kGroup});
    require_below(starts, nodes.size() - weights.shape(1) + 1, "a start is out of range");
    return {nodes.data(), starts.data(), weights.data(), extent(weights, 1)};
}

CarrierArray<const Sample> triangle_of(const py::array& gram, py::ssize_t users) {
    const auto triangle =
        carrier_array<const Sample>(gram, {1, kAny, users * (users + 1) / 2, 1}, "gram");
    require(triangle.carriers_last, "the triangle's subcarriers must come last");
    return triangle;
}

template <typename T>
Statistics<T> statistics_of(const py::array& gram, const py::array& matched, py::ssize_t frames,
                            py::ssize_t carriers, py::ssize_t users, py::ssize_t symbols) {
    const bool packed = gram.ndim() == 4 && gram.shape(3) == 1;
    const py::ssize_t rows = packed ? users * (users + 1) / 2 : users;
    return {carrier_array<T>(gram, {frames, carriers, rows, packed ? 1 : users}, "gram"),
            carrier_array<T>(matched, {frames, carriers, users, symbols}, "matched")};
}

void checked_match_carriers(const py::object& channel, const py::array& data, const py::array& gram,
                            const py::array& matched) {
    const CarrierLink link = carrier_link(channel);
    const py::ssize_t frames = signed_size(link.n_frames);
    const py::ssize_t carriers = signed_size(link.n_carriers);
    const auto y = carrier_array<const Sample>(
        data, {frames, carriers, signed_size(link.n_antennas), kAny}, "data");
    const auto out = statistics_of<Sample>(gram, matched, frames, carriers,
                                           signed_size(link.n_users), data.shape(3));
    const py::gil_scoped_release release;
    match_carriers(link, y, out);
}

Array<bool> checked_combine_carriers(const py::list& grams, const py::list& matched,
                                     const py::list& grids, const Array<float>& weights,
                                     const Array<double>& powers, const Array<double>& noise,
                                     const std::string& method, const py::array& symbols,
                                     Array<float>& sinr) {
    require_shape(weights, {signed_size(grams.size()), kAny}, "weights");
    require(!grams.empty() && grams.size() == matched.size() && grams.size() == grids.size(),
            "the parts do not pair up");
    const py::ssize_t carriers = weights.shape(1);
    const py::ssize_t users = powers.size();
    require_shape(noise, {carriers}, "noise");
    require_shape(sinr, {1, users, carriers}, "sinr");
    Array<bool> deficient({std::size_t{1}, count_groups(carriers)});
    const CarrierSymbols out{carrier_array<Sample>(symbols, {1, carriers, users, kAny}, "symbols"),
                             sinr.mutable_data(), deficient.mutable_data()};
    std::vector<ArrayPart> parts;
    for (std::size_t p = 0; p < grams.size(); ++p) {
        require(py::isinstance<py::array>(grams[p]) && py::isinstance<py::array>(matched[p]),
                "a part is no array");
        if (grids[p].is_none()) {
            parts.push_back({statistics_of<const Sample>(grams[p], matched[p], 1, carriers, users,
                                                         symbols.shape(3)),
                             {}});
            continue;
        }
        const Statistics<const Sample> sums{
            triangle_of(grams[p], users),
            carrier_array<const Sample>(matched[p], {1, carriers, users, symbols.shape(3)},
                                        "matched")};
        parts.push_back({sums, gram_grid(grids[p], carriers, signed_size(sums.gram.n_carriers))});
    }
    const CarrierDetector how{detector_called(method), powers.data(), noise.data()};
    {
        const py::gil_scoped_release release;
        combine_carriers(parts, weights.data(), how, out);
    }
    return deficient;
}

Array<float> checked_interpolation_loss(const py::array& gram, const py::object& grid,
                                        const Array<double>& powers, const Array<double>& noise,
                                        const std::vector<std::size_t>& groups) {
    const auto triangle = triangle_of(gram, powers.size());
    require_shape(noise, {gram.shape(1)}, "noise");
    const GramGrid stencil = gram_grid(grid, gram.shape(1), kAny);
    require_below(field<std::int64_t>(grid, "nodes", {kAny}), gram.shape(1), "a node is outside");
    for (const std::size_t group : groups) {
        require(group < count_groups(triangle.n_carriers), "there is no such group");
    }
    Array<float> shares({groups.size(), extent(powers, 0)});
    const auto out = matrix_at(shares.mutable_data(), 0, groups.size(), extent(powers, 0));
    const CarrierDetector how{Detector::kMmse, powers.data(), noise.data()};
    {
        const py::gil_scoped_release release;
        interpolation_loss(triangle, stencil, how, groups, out);
    }
    return shares;
}

std::uint32_t crc32_of(const Array<std::uint8_t>& message) {
    const py::gil_scoped_release release;
    return crc32(
        {reinterpret_cast<const char*>(message.data()), static_cast<std::size_t>(message.size())});
}

}  // namespace

void bind_hosts(py::module_& module) {
    module.def("match_carriers", &checked_match_carriers, py::arg("channel"), py::arg("data"),
               py::arg("gram"), py::arg("matched"),
               "Fills gram, (F, S, K, K) or its upper triangle as (F, S, any, 1), and matched.");
    module.def(
        "combine_carriers", &checked_combine_carriers, py::arg("grams"), py::arg("matched"),
        py::arg("grids"), py::arg("weights"), py::arg("powers"), py::arg("noise"),
        py::arg("method"), py::arg("symbols"), py::arg("sinr").noconvert(),
        "As detect_carriers for one frame, from a weighted sum of what match_carriers gives.");
    module.def("interpolation_loss", &checked_interpolation_loss, py::arg("gram"), py::arg("grid"),
               py::arg("powers"), py::arg("noise"), py::arg("groups"),
               "The share that the grid adds to each user's squared error, (groups, K).");
    module.def("crc32", &crc32_of, py::arg("message"), "zlib's CRC-32 of an array of bytes.");
    module.def("folds_crcs", &folds_crcs);
}

}  // namespace mmimo::bindings
