#include <algorithm>

#include "bindings/bindings.h"
#include "mmimo/array_transform.h"
#include "mmimo/delay_taps.h"
#include "mmimo/tap_filter.h"
#include "mmimo/workers.h"

namespace mmimo::bindings {
namespace {

/// Reads the array fields of a Python object. Its owner keeps them alive, so none is converted.
class TapFields {
public:
    TapFields(const py::object& owner, TapShape shape) : owner_(owner), shape_(shape) {}

    template <typename T>
    Array<T> array(const char* name, std::initializer_list<py::ssize_t> shape) const {
        const py::object field = owner_.attr(name);
        require(py::isinstance<Array<T>>(field), "a field has the wrong type or order");
        auto result = field.cast<Array<T>>();
        require_shape(result, shape, name);
        return result;
    }

    float* real(const char* name) const {
        return array<float>(name, {beams(), users(), taps()}).mutable_data();
    }

    SplitComplex<float> complex(const char* name) const {
        float* start = array<float>(name, {2, beams(), users(), taps()}).mutable_data();
        return {start, start + shape_.row(shape_.beams, 0)};
    }

    py::ssize_t beams() const { return static_cast<py::ssize_t>(shape_.beams); }
    py::ssize_t users() const { return static_cast<py::ssize_t>(shape_.users); }
    py::ssize_t taps() const { return static_cast<py::ssize_t>(shape_.taps); }

private:
    const py::object& owner_;
    TapShape shape_;
};

TapShape tap_shape(const py::array& taps) {
    require_shape(taps, {kAny, kAny, kAny}, "the taps");
    require(extent(taps, 2) > 0 && extent(taps, 2) % kTapGroup == 0, "taps come in groups of 16");
    return {extent(taps, 0), extent(taps, 1), extent(taps, 2)};
}

TapShape shape_of_prior(const py::object& prior) { return tap_shape(prior.attr("variance")); }

Circles circles_of(const py::object& owner, TapShape shape) {
    const TapFields fields(owner, shape);
    const auto received = fields.array<Sample>("received", {fields.beams(), kAny, kAny});
    const Circles circles{received.data(),
                          extent(received, 1),
                          extent(received, 2),
                          owner.attr("n_subcarriers").cast<std::size_t>(),
                          fields.array<std::int64_t>("codes", {fields.users()}).data(),
                          fields.array<std::int64_t>("starts", {fields.users()}).data(),
                          fields.array<Sample>("turns", {fields.users()}).data()};
    require(circles.grid > circles.n_subcarriers + 1, "the grid must exceed the band");
    for (std::size_t user = 0; user < shape.users; ++user) {
        require(static_cast<std::size_t>(circles.codes[user]) < circles.n_codes &&
                    static_cast<std::size_t>(circles.starts[user]) < circles.grid,
                "a user lies outside the circles");
    }
    return circles;
}

Innovations innovations_of(const py::object& owner, TapShape shape) {
    const TapFields fields(owner, shape);
    return {fields.complex("values"), fields.real("precision"), fields.real("total")};
}

TapState state_of(const py::object& owner) {
    const TapShape shape = shape_of_prior(owner);
    const TapFields fields(owner, shape);
    return {shape,
            fields.complex("level"),
            fields.complex("slope"),
            fields.complex("anchor"),
            fields.real("level_var"),
            fields.real("cross_var"),
            fields.real("slope_var"),
            fields.real("power"),
            fields.real("steady_power"),
            fields.real("variance"),
            fields.real("anchor_noise"),
            fields.real("energy"),
            fields.real("evidence")};
}

const TapDynamics* dynamics_of(const Array<float>& rows, TapShape shape) {
    const auto users = static_cast<py::ssize_t>(shape.users);
    require_shape(rows, {users, sizeof(TapDynamics) / sizeof(float)}, "dynamics");
    return reinterpret_cast<const TapDynamics*>(rows.data());
}

void fill_circles(const py::array_t<Sample>& pilots, float scale, Array<Sample>& out) {
    require_shape(pilots, {kAny, kAny, kAny}, "pilots");
    require_shape(out, {pilots.shape(1), pilots.shape(2), kAny}, "out");
    const std::size_t n_subcarriers = extent(pilots, 0), n_codes = extent(pilots, 2);
    const std::size_t grid = extent(out, 2), count = extent(pilots, 1) * n_codes;
    require(n_subcarriers > 0 && grid > n_subcarriers + 1, "the grid must exceed the band");
    const auto view = pilots.unchecked<3>();
    const std::ptrdiff_t stride = pilots.strides(0) / pilots.itemsize();
    Sample* circles = out.mutable_data();
    const py::gil_scoped_release release;
    parallel_for(count, [&](std::size_t row) {
        to_circle(view.data(0, row / n_codes, row % n_codes), stride, n_subcarriers, scale, grid,
                  circles + row * grid);
    });
}

void transform_array(Array<Sample>& values, const Array<Sample>& within,
                     const Array<Sample>& across, bool across_first) {
    require_shape(within, {kAny, kAny, kAny}, "within");
    const py::ssize_t groups = within.shape(0), size = within.shape(1);
    require_shape(within, {groups, size, size}, "within");
    require_shape(across, {size, groups, groups}, "across");
    require_shape(values, {kAny, groups * size, kAny}, "values");
    require(groups * size > 0, "the array is empty");
    const ArrayTransform transform{extent(within, 0), extent(within, 1), within.data(),
                                   across.data(), across_first};
    Sample* data = values.mutable_data();
    const std::size_t count = extent(values, 0), columns = extent(values, 2);
    const py::gil_scoped_release release;
    transform_rows(transform, data, count, columns);
}

void innovate_taps(const py::object& frame, const py::object& prior, const py::object& out) {
    const TapShape shape = shape_of_prior(prior);
    const TapFields known(prior, shape), found(out, shape);
    const Circles circles = circles_of(frame, shape);
    const auto means = known.complex("level");
    const float* variances = known.real("variance");
    const float* noise = known.array<float>("noise", {known.beams()}).data();
    const Innovations innovations = innovations_of(out, shape);
    const InnovationSums sums{
        found.array<float>("noise_sums", {known.beams(), 2}).mutable_data(),
        found.array<float>("watch", {known.users(), known.taps()}).data(),
        found.array<float>("user_sums", {known.beams(), known.users()}).mutable_data()};
    const py::gil_scoped_release release;
    innovate(shape, circles, means, variances, noise, innovations, sums);
}

py::tuple correlate_with_prior(const py::object& frame, const py::object& prior,
                               std::size_t reach) {
    const TapShape shape = shape_of_prior(prior);
    const Circles circles = circles_of(frame, shape);
    const TapFields known(prior, shape);
    const auto means = known.complex("level");
    const float* variances = known.real("variance");
    const float* noise = known.array<float>("noise", {known.beams()}).data();
    Array<Sample> values({shape.beams, shape.users, 2 * reach + 1});
    Array<float> energies({shape.beams, shape.users}), foreign({shape.beams, shape.users});
    Array<float> spreads({shape.beams, shape.users, 2 * reach + 1});
    const Correlations out{reach, values.mutable_data(), energies.mutable_data(),
                           spreads.mutable_data(), foreign.mutable_data()};
    {
        const py::gil_scoped_release release;
        correlate_taps(shape, circles, means, variances, noise, out);
    }
    return py::make_tuple(values, energies, spreads, foreign);
}

void filter_users(Array<float>& values, const Array<bool>& chosen, const Array<float>& filters) {
    const TapShape shape = tap_shape(values);
    require_shape(chosen, {values.shape(1)}, "chosen");
    require_shape(filters, {values.shape(1), kAny}, "filters");
    require(extent(filters, 1) % 2 == 1, "filters must have a middle");
    float* data = values.mutable_data();
    const py::gil_scoped_release release;
    filter_taps(shape, chosen.data(), filters.data(), extent(filters, 1) / 2, data);
}

void predict_state(const py::object& owner, const Array<float>& dynamics) {
    const TapState state = state_of(owner);
    const TapDynamics* rows = dynamics_of(dynamics, state.shape);
    const py::gil_scoped_release release;
    predict_taps(state, rows);
}

Array<float> update_state(const py::object& owner, const py::object& frame, const py::object& found,
                          const Array<Sample>& factors, bool new_anchor, Array<Sample>& taps) {
    const TapState state = state_of(owner);
    const TapShape shape = state.shape;
    const TapFields sizes(owner, shape);
    require_shape(factors, {sizes.users()}, "factors");
    require_shape(taps, {sizes.users(), sizes.beams(), sizes.taps()}, "taps");
    Array<float> sums({shape.beams, shape.users, kTapSums});
    const TapUpdate update{circles_of(frame, shape).turns, factors.data(), new_anchor,
                           taps.mutable_data(), sums.mutable_data()};
    const Innovations innovations = innovations_of(found, shape);
    {
        const py::gil_scoped_release release;
        update_taps(state, innovations, update);
    }
    return sums;
}

}  // namespace

void bind_wideband(py::module_& module) {
    module.def("fill_circles", &fill_circles, py::arg("pilots"), py::arg("scale"),
               py::arg("out").noconvert());
    module.def("transform_rows", &transform_array, py::arg("values").noconvert(), py::arg("within"),
               py::arg("across"), py::arg("across_first"));
    module.def("innovate_taps", &innovate_taps, py::arg("circles"), py::arg("prior"),
               py::arg("out"));
    module.def("correlate_taps", &correlate_with_prior, py::arg("circles"), py::arg("prior"),
               py::arg("reach"));
    module.def("filter_taps", &filter_users, py::arg("values").noconvert(), py::arg("chosen"),
               py::arg("filters"));
    module.def("predict_taps", &predict_state, py::arg("state"), py::arg("dynamics"));
    module.def("update_taps", &update_state, py::arg("state"), py::arg("circles"),
               py::arg("innovations"), py::arg("factors"), py::arg("new_anchor"),
               py::arg("taps").noconvert());
}

}  // namespace mmimo::bindings
