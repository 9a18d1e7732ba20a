#include <pybind11/stl.h>

#include <numeric>
#include <optional>

#include "bindings/tap_fields.h"
#include "mmimo/fft.h"
#include "mmimo/tap_learning.h"
#include "mmimo/workers.h"

namespace mmimo::bindings {
namespace {

double fill_circles(const py::array_t<Sample>& pilots, float scale, Array<Sample>& out,
                    const py::object& shape) {
    require_shape(pilots, {kAny, kAny, kAny}, "pilots");
    require_shape(out, {pilots.shape(1), pilots.shape(2), kAny}, "out");
    const CircleBand band{extent(out, 2), extent(pilots, 0)};
    const std::size_t n_codes = extent(pilots, 2);
    require(band.n_subcarriers > 0 && band.grid > band.n_subcarriers + 1,
            "the grid must exceed the band");
    const auto view = pilots.unchecked<3>();
    const std::ptrdiff_t stride = pilots.strides(0) / pilots.itemsize();
    Sample* circles = out.mutable_data();
    const std::size_t n_columns = n_codes * band.grid;
    std::optional<ArrayShape> array;
    if (!shape.is_none()) {
        array = array_shape(shape, extent(out, 0));
    }
    std::vector<float> energies(extent(pilots, 1) * n_codes);
    const py::gil_scoped_release release;
    parallel_ranges(energies.size(), items_for(2 * kFftCost * band.grid), [&](auto row, auto end) {
        for (; row < end; ++row) {
            energies[row] = to_circle(band, view.data(0, row / n_codes, row % n_codes), stride,
                                      scale, circles + row * band.grid);
        }
    });
    if (array) {
        array_dft(*array, FftDirection::kForward, circles, 1, n_columns, circles);
    }
    return std::accumulate(energies.begin(), energies.end(), 0.0);
}

void innovate_taps(const py::object& frame, const py::object& prior, const py::object& out,
                   const Array<Sample>& factors, Array<Sample>& taps) {
    TapFields fields(prior.attr("variance"));
    require_shape(factors, {fields.users()}, "factors");
    require_shape(taps, {fields.users(), fields.beams(), fields.taps()}, "taps");
    const TapPrior known = fields.prior(prior);
    const Circles circles = fields.circles(frame, fields.beams());
    const Innovations innovations = fields.innovations(out);
    const InnovationSums sums = fields.innovation_sums(out);
    std::vector<float> errors(known.shape.beams * known.shape.users);
    const TapEstimate estimate{factors.data(), taps.mutable_data(), errors.data()};
    const py::gil_scoped_release release;
    innovate(known, circles, innovations, sums, estimate);
}

void checked_set_model(const py::object& owner, const Array<float>& power,
                       const Array<float>& steady, const std::optional<Array<float>>& own,
                       float kept) {
    TapFields fields(power);
    const TapState state = fields.state(owner);
    require_shape(steady, {fields.users()}, "steady");
    require_shape(own ? *own : power, {fields.beams(), fields.users(), fields.taps()}, "own");
    const py::gil_scoped_release release;
    set_tap_model(state, power.data(), steady.data(), own ? own->data() : nullptr, kept);
}

Array<float> checked_sums_by_place(const Array<float>& power, const py::object& frame) {
    TapFields fields(power);
    const TapShape shape = fields.shape();
    const Circles circles = fields.circles(frame, kAny);
    Array<float> sums({shape.beams, shape.users, shape.taps});
    float* out = sums.mutable_data();
    {
        const py::gil_scoped_release release;
        sum_by_place(shape, circles, power.data(), out);
    }
    return sums;
}

Array<std::int64_t> checked_nearest_rows(const Array<float>& expected, const Array<double>& seen,
                                         const Array<double>& doubts,
                                         const Array<double>& weights) {
    require_shape(expected, {kAny, kAny}, "expected");
    require_shape(seen, {kAny, expected.shape(1)}, "seen");
    require_shape(doubts, {seen.shape(0), seen.shape(1)}, "doubts");
    require_shape(weights, {seen.shape(0), seen.shape(1)}, "weights");
    Array<std::int64_t> best(seen.shape(0));
    std::int64_t* out = best.mutable_data();
    {
        const py::gil_scoped_release release;
        nearest_rows(matrix_at(expected.data(), 0, extent(expected, 0), extent(expected, 1)),
                     matrix_at(seen.data(), 0, extent(seen, 0), extent(seen, 1)), doubts.data(),
                     weights.data(), out);
    }
    return best;
}

}  // namespace

void bind_wideband(py::module_& module) {
    module.def("fill_circles", &fill_circles, py::arg("pilots"), py::arg("scale"),
               py::arg("out").noconvert(), py::arg("array_shape"), "Returns the pilots' energy.");
    module.def("innovate_taps", &innovate_taps, py::arg("circles"), py::arg("prior"),
               py::arg("out"), py::arg("factors"), py::arg("taps").noconvert());
    module.def("set_tap_model", &checked_set_model);
    module.def("sums_by_place", &checked_sums_by_place);
    module.def("nearest_rows", &checked_nearest_rows);
}

}  // namespace mmimo::bindings
