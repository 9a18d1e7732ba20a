#include "bindings/bindings.h"
#include "mmimo/fir.h"
#include "mmimo/sample_output.h"

namespace mmimo::bindings {
namespace {

Array<float> checked_limit_samples(Array<Sample>& frames, float full_scale) {
    require_shape(frames, {kAny, kAny, kAny}, "frames");
    Array<float> peaks({frames.shape(0), frames.shape(1)});
    const auto rows = matrix_at(frames.mutable_data(), 0, peaks.size(), extent(frames, 2));
    float* largest = peaks.mutable_data();
    {
        const py::gil_scoped_release release;
        limit_samples(rows, full_scale, largest);
    }
    return peaks;
}

void checked_correlate_rows(const Array<Sample>& samples, std::ptrdiff_t start,
                            const Array<float>& taps, Array<Sample>& out, std::size_t begin,
                            std::size_t count) {
    require_shape(samples, {kAny, kAny}, "samples");
    require_shape(taps, {samples.shape(0), kAny}, "taps");
    require_shape(out, {samples.shape(0), kAny}, "out");
    require(taps.shape(1) > 0, "there are no taps");
    require(begin <= extent(out, 1) && count <= extent(out, 1) - begin, "out is too short");
    const std::size_t n_rows = extent(samples, 0);
    const SampleMatrix part{out.mutable_data() + begin, n_rows, count, extent(out, 1)};
    const py::gil_scoped_release release;
    correlate_rows(matrix_at(samples.data(), 0, n_rows, extent(samples, 1)), start,
                   matrix_at(taps.data(), 0, n_rows, extent(taps, 1)), part);
}

}  // namespace

void bind_transmit(py::module_& module) {
    module.def("limit_samples", &checked_limit_samples, py::arg("frames").noconvert(),
               py::arg("full_scale"),
               "Limits frames, (F, P, length), in place. Returns the peaks from before, (F, P).");
    module.def("correlate_rows", &checked_correlate_rows, py::arg("samples"), py::arg("start"),
               py::arg("taps"), py::arg("out").noconvert(), py::arg("begin"), py::arg("count"),
               "out[r, begin + n] = sum_i taps[r, i] samples[r, start + n + i], for n < count.");
}

}  // namespace mmimo::bindings
