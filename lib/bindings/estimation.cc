#include <numeric>

#include "bindings/bindings.h"
#include "bindings/carrier_arrays.h"
#include "mmimo/array_dft.h"
#include "mmimo/beam_filter.h"
#include "mmimo/beam_states.h"
#include "mmimo/squared_error.h"

namespace mmimo::bindings {
namespace {

Array<double> batch_squared_error(const Array<Sample>& a, const Array<Sample>& b) {
    require_shape(a, {kAny, kAny, kAny}, "a");
    require_shape(b, {a.shape(0), a.shape(1), a.shape(2)}, "b");
    Array<double> errors({a.shape(0), a.shape(2)});
    double* out = errors.mutable_data();
    const std::size_t rows = extent(a, 1);
    const std::size_t columns = extent(a, 2);
    {
        const py::gil_scoped_release release;
        for (std::size_t f = 0; f < extent(a, 0); ++f) {
            mean_squared_error(matrix_at(a.data(), f, rows, columns),
                               matrix_at(b.data(), f, rows, columns), out + f * columns);
        }
    }
    return errors;
}

/// From a KernelFilter of estimation/adaptive/beam_filter.py, which must outlive the result.
template <typename T>
BeamFilter<T> beam_filter_of(py::handle source) {
    const auto pilots = field<std::complex<T>>(source, "pilots", {kAny, kAny});
    const auto users = pilots.shape(1);
    const auto amplitudes = field<T>(source, "amplitudes", {users, kAny});
    const auto padded = amplitudes.shape(1);
    auto mean = field<T>(source, "mean", {kAny, 2, 2, users, padded});
    const BeamFilter<T> filter{extent(mean, 0),
                               source.attr("n_beams").cast<std::size_t>(),
                               extent(amplitudes, 1),
                               extent(pilots, 0),
                               extent(pilots, 1),
                               source.attr("carrier_stride").cast<std::size_t>(),
                               source.attr("input_scale").cast<double>(),
                               field<double>(source, "output_scales", {users}).data(),
                               pilots.data(),
                               field<double>(source, "reflections", {users, 2}).data(),
                               field<std::complex<T>>(source, "rotations", {users}).data(),
                               amplitudes.data(),
                               field<T>(source, "white_power", {users, padded}).data(),
                               mean.mutable_data(),
                               field<T>(source, "covariance", {3, users, padded}).mutable_data()};
    require(filter.carrier_stride > 0 && filter.n_beams > 0 && pilots.size() > 0, "a size is 0");
    require(filter.padded >= filter.n_beams && filter.padded % kBeamGroup == 0,
            "the beams are not padded");
    return filter;
}

/// Calls `act` with the filter, in the precision that it has.
template <typename Act>
auto with_beam_filter(py::handle source, const Act& act) {
    const bool single = py::isinstance<Array<float>>(source.attr("mean"));
    return single ? act(beam_filter_of<float>(source)) : act(beam_filter_of<double>(source));
}

template <typename T>
void filter_frames(py::handle source, const Array<Sample>& received,
                   const Array<std::complex<T>>& hops, py::handle out) {
    const BeamFilter<T> filter = beam_filter_of<T>(source);
    const auto carriers = signed_size(filter.n_carriers);
    const auto beams = signed_size(filter.n_beams);
    const auto users = signed_size(filter.n_users);
    const auto stride = signed_size(filter.carrier_stride);
    require_shape(received, {kAny, carriers, beams, signed_size(filter.n_pilots)}, "received");
    const auto frames = received.shape(0);
    require_shape(hops, {frames, users}, "hops");
    const auto observed = (carriers + stride - 1) / stride;
    auto channel = field<Sample>(out, "channel", {frames, carriers, beams, users});
    auto observations = field<Sample>(out, "observations", {frames, observed, users, beams});
    auto error_var = field<float>(out, "error_var", {frames, users, beams});
    auto noise_var = field<float>(out, "noise_var", {frames, users, beams});
    auto energy = field<float>(out, "energy", {frames, users, beams});
    auto nis = field<float>(out, "nis", {frames, beams});
    auto user_nis = field<float>(out, "user_nis", {frames, users});
    auto user_error = field<float>(out, "user_error", {frames, users});
    std::vector<BeamFrame<T>> work;
    for (py::ssize_t f = 0; f < frames; ++f) {
        work.push_back({received.data(f), hops.data(f), channel.mutable_data(f),
                        observations.mutable_data(f), error_var.mutable_data(f),
                        noise_var.mutable_data(f), energy.mutable_data(f), nis.mutable_data(f),
                        user_nis.mutable_data(f), user_error.mutable_data(f)});
    }
    const py::gil_scoped_release release;
    filter_beams(filter, work);
}

template <typename T>
BeamStates<T> states_of(const BeamFilter<T>& filter, const py::array& for_each_user) {
    require_shape(for_each_user, {signed_size(filter.n_users)}, "an array for the users");
    return {filter};
}

template <typename T>
void multiply_states(const BeamFilter<T>& filter, const Array<std::complex<double>>& factors) {
    const bool shared = factors.ndim() == 2 && factors.shape(0) == 1;
    require_shape(factors,
                  {shared ? 1 : signed_size(filter.n_carriers), signed_size(filter.n_users)},
                  "factors");
    BeamStates<T>{filter}.multiply(factors.data(), shared ? 0 : filter.n_users);
}

template <typename T>
py::tuple combine_states(const BeamFilter<T>& filter, const Array<double>& weights,
                         const Array<std::complex<double>>& rotations) {
    require_shape(weights, {signed_size(filter.n_users), 2}, "weights");
    Array<std::complex<T>> mean({filter.n_carriers, filter.n_beams, filter.n_users});
    Array<T> variance({filter.n_users, filter.n_beams});
    states_of(filter, rotations)
        .combine(weights.data(), rotations.data(), mean.mutable_data(), variance.mutable_data());
    return py::make_tuple(mean, variance);
}

void bind_beam_states(py::module_& module) {
    using Reals = const Array<double>&;
    using Complexes = const Array<std::complex<double>>&;
    module.def("multiply_states", [](py::handle source, Complexes factors) {
        with_beam_filter(source, [&](const auto& filter) { multiply_states(filter, factors); });
    });
    module.def("widen_states", [](py::handle source, Reals variance) {
        with_beam_filter(source, [&](const auto& filter) {
            states_of(filter, variance).widen(variance.data());
        });
    });
    module.def("stop_trend", [](py::handle source, Reals gain_shares, Reals phase_shares) {
        require_shape(phase_shares, {gain_shares.size()}, "phase_shares");
        with_beam_filter(source, [&](const auto& filter) {
            states_of(filter, gain_shares).stop_trend(gain_shares.data(), phase_shares.data());
        });
    });
    module.def("combine_states", [](py::handle source, Reals weights, Complexes rotations) {
        return with_beam_filter(
            source, [&](const auto& filter) { return combine_states(filter, weights, rotations); });
    });
}

void checked_array_dft(const Array<Sample>& values, std::size_t columns, std::size_t rows,
                       bool inverse, Array<Sample>& out) {
    require(values.ndim() >= 2 && extent(values, values.ndim() - 2) == columns * rows,
            "the last axis but one is not the array's");
    require(out.size() == values.size(), "out has the wrong size");
    if (values.size() == 0) {
        return;
    }
    const std::size_t width = extent(values, values.ndim() - 1);
    const std::size_t count = values.size() / (columns * rows * width);
    const auto direction = inverse ? FftDirection::kInverse : FftDirection::kForward;
    Sample* result = out.mutable_data();
    const py::gil_scoped_release release;
    array_dft({columns, rows}, direction, values.data(), count, width, result);
}

py::ssize_t first_suspect(const Array<float>& nis, const Array<float>& user_nis, double limit,
                          const Array<double>& usual_user_nis, double user_factor) {
    require_shape(nis, {kAny, kAny}, "nis");
    require_shape(user_nis, {nis.shape(0), usual_user_nis.size()}, "user_nis");
    const std::size_t n_cells = extent(nis, 1), n_users = extent(user_nis, 1);
    for (std::size_t f = 0; f < extent(nis, 0); ++f) {
        const float* cells = nis.data() + f * n_cells;
        bool suspect =
            std::accumulate(cells, cells + n_cells, 0.0) > limit * static_cast<double>(n_cells);
        for (std::size_t k = 0; k < n_users; ++k) {
            suspect |= user_nis.data()[f * n_users + k] > usual_user_nis.data()[k] * user_factor;
        }
        if (suspect) {
            return static_cast<py::ssize_t>(f);
        }
    }
    return nis.shape(0);
}

template <typename T>
void bind_beam_filter(py::module_& module) {
    module.def("filter_beams", &filter_frames<T>, py::arg("filter"), py::arg("received"),
               py::arg("hops").noconvert(), py::arg("out"), "Takes a BeamFilter through frames.");
}

}  // namespace

void bind_estimation(py::module_& module) {
    module.def("mean_squared_error", &batch_squared_error, py::arg("a"), py::arg("b"),
               "(F, M, K) twice -> (F, K), the mean of |a - b|^2 over M.");
    module.def("array_dft", &checked_array_dft, py::arg("values"), py::arg("columns"),
               py::arg("rows"), py::arg("inverse"), py::arg("out").noconvert(),
               "The unitary DFT of (..., M, any) over a planar array. out may be values.");
    module.def("first_suspect", &first_suspect, py::arg("nis"), py::arg("user_nis"),
               py::arg("limit"), py::arg("usual_user_nis"), py::arg("user_factor"),
               "The first frame whose mean NIS or any user's is over its limit, or else F.");
    bind_beam_states(module);
    bind_beam_filter<float>(module);
    bind_beam_filter<double>(module);
}

}  // namespace mmimo::bindings
