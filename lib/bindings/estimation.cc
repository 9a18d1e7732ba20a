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
using Complexes = Array<std::complex<T>>;

template <typename T>
std::size_t filter_frames(const Array<Sample>& received, const Complexes<T>& hops,
                          double input_scale, const Array<double>& output_scales,
                          const Complexes<T>& pilots, const Array<double>& reflections,
                          const Complexes<T>& turns, const Array<T>& prior, Array<T>& mean,
                          Array<T>& covariance, Array<Sample>& channel, Array<float>& error_var,
                          Array<Sample>& looks, Array<float>& look_noise, Array<float>& excess,
                          std::size_t look_stride, double most_excess) {
    require_shape(pilots, {kAny, kAny}, "pilots");
    require_shape(received, {kAny, kAny, kAny, pilots.shape(0)}, "received");
    require(look_stride > 0 && pilots.size() > 0, "look_stride is 0, or there are no pilots");
    const auto frames = received.shape(0);
    const auto carriers = received.shape(1);
    const auto beams = received.shape(2);
    const auto users = pilots.shape(1);
    const auto group = static_cast<py::ssize_t>(kBeamGroup);
    const auto stride = static_cast<py::ssize_t>(look_stride);
    require_shape(prior, {2, users, kAny}, "prior");
    const auto padded = prior.shape(2);
    require(padded >= beams && padded % group == 0, "the beams are not padded");
    require_shape(hops, {frames, users}, "hops");
    require_shape(output_scales, {users}, "output_scales");
    require_shape(reflections, {users, 2}, "reflections");
    require_shape(turns, {users}, "turns");
    require_shape(mean, {carriers, 2, 2, users, padded}, "mean");
    require_shape(covariance, {3, users, padded}, "covariance");
    require_shape(channel, {frames, carriers, beams, users}, "channel");
    require_shape(error_var, {frames, users}, "error_var");
    require_shape(looks, {frames, (carriers + stride - 1) / stride, users, beams}, "looks");
    require_shape(look_noise, {frames, users, beams}, "look_noise");
    require_shape(excess, {frames, beams}, "excess");
    const BeamFilter<T> filter{extent(received, 1),  extent(received, 2),
                               extent(prior, 2),     extent(pilots, 0),
                               extent(pilots, 1),    input_scale,
                               output_scales.data(), pilots.data(),
                               reflections.data(),   turns.data(),
                               prior.data(0),        prior.data(1),
                               mean.mutable_data(),  covariance.mutable_data()};
    std::vector<BeamFrame<T>> work;
    for (py::ssize_t f = 0; f < frames; ++f) {
        work.push_back({received.data(f), hops.data(f), channel.mutable_data(f),
                        error_var.mutable_data(f), look_stride, looks.mutable_data(f),
                        look_noise.mutable_data(f), excess.mutable_data(f)});
    }

    const py::gil_scoped_release release;
    std::vector<char> scratch;
    std::size_t done = 0;
    while (done < work.size() && !(filter_beams(filter, work[done], scratch) > most_excess)) {
        ++done;
    }
    return done;
}

template <typename T>
void bind_beam_filter(py::module_& module) {
    module.def("filter_beams", &filter_frames<T>, py::arg("received"), py::arg("hops"),
               py::arg("input_scale"), py::arg("output_scales"), py::arg("pilots"),
               py::arg("reflections"), py::arg("turns"), py::arg("prior"),
               py::arg("mean").noconvert(), py::arg("covariance").noconvert(),
               py::arg("channel").noconvert(), py::arg("error_var").noconvert(),
               py::arg("looks").noconvert(), py::arg("look_noise").noconvert(),
               py::arg("excess").noconvert(), py::arg("look_stride"), py::arg("most_excess"),
               "Runs a BeamFilter. Returns the number of frames before the first whose mean excess "
               "is over most_excess, where it stops.");
}

}  // namespace

void bind_estimation(py::module_& module) {
    module.def("mean_squared_error", &batch_squared_error, py::arg("a"), py::arg("b"),
               "(F, M, K) twice -> (F, K), the mean of |a - b|^2 over M.");
    bind_beam_filter<float>(module);
    bind_beam_filter<double>(module);
}

}  // namespace mmimo::bindings
