#include "bindings/bindings.h"
#include "mmimo/beam_filter.h"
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

template <typename T>
void filter_frames(py::handle source, const Array<Sample>& received,
                   const Array<std::complex<T>>& hops, py::handle out) {
    require_shape(received, {kAny, kAny, kAny, kAny}, "received");
    require_shape(hops, {received.shape(0), kAny}, "hops");
    const auto frames = received.shape(0);
    const auto carriers = received.shape(1);
    const auto beams = received.shape(2);
    const auto users = hops.shape(1);
    const auto stride = source.attr("carrier_stride").cast<py::ssize_t>();
    const auto amplitudes = field<T>(source, "amplitudes", {users, kAny});
    const auto padded = amplitudes.shape(1);
    require(stride > 0 && users > 0 && received.shape(3) > 0, "a size is 0");
    require(padded >= beams && extent(amplitudes, 1) % kBeamGroup == 0, "the beams are not padded");
    const BeamFilter<T> filter{
        extent(received, 1),
        extent(received, 2),
        extent(amplitudes, 1),
        extent(received, 3),
        extent(hops, 1),
        static_cast<std::size_t>(stride),
        source.attr("input_scale").cast<double>(),
        field<double>(source, "output_scales", {users}).data(),
        field<std::complex<T>>(source, "pilots", {received.shape(3), users}).data(),
        field<double>(source, "reflections", {users, 2}).data(),
        field<std::complex<T>>(source, "rotations", {users}).data(),
        amplitudes.data(),
        field<T>(source, "white_power", {users, padded}).data(),
        field<T>(source, "mean", {carriers, 2, 2, users, padded}).mutable_data(),
        field<T>(source, "covariance", {3, users, padded}).mutable_data()};
    const auto observed = (carriers + stride - 1) / stride;
    auto channel = field<Sample>(out, "channel", {frames, carriers, beams, users});
    auto observations = field<Sample>(out, "observations", {frames, observed, users, beams});
    auto error_var = field<float>(out, "error_var", {frames, users, beams});
    auto noise_var = field<float>(out, "noise_var", {frames, users, beams});
    auto energy = field<float>(out, "energy", {frames, users, beams});
    auto nis = field<float>(out, "nis", {frames, users, beams});
    std::vector<BeamFrame<T>> work;
    for (py::ssize_t f = 0; f < frames; ++f) {
        work.push_back({received.data(f), hops.data(f), channel.mutable_data(f),
                        observations.mutable_data(f), error_var.mutable_data(f),
                        noise_var.mutable_data(f), energy.mutable_data(f), nis.mutable_data(f)});
    }
    const py::gil_scoped_release release;
    filter_beams(filter, work);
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
    bind_beam_filter<float>(module);
    bind_beam_filter<double>(module);
}

}  // namespace mmimo::bindings
