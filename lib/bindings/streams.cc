#include "mmimo/streams.h"

#include <algorithm>
#include <vector>

#include "bindings/buffers.h"
#include "mmimo/sample_output.h"

namespace mmimo::bindings {
namespace {

py::array view(const py::object& buffer, const py::dtype& dtype, py::ssize_t count) {
    require(count >= 0, "count is negative");
    const auto n_bytes = static_cast<std::size_t>(count * dtype.itemsize());
    return {dtype, {count}, {}, address_of(buffer, n_bytes), buffer};
}

Array<float> checked_gather(const py::list& buffers, const Array<std::int64_t>& available,
                            const Array<std::int64_t>& offsets, const Array<std::int64_t>& starts,
                            Array<Sample>& out, bool integers) {
    require_shape(out, {starts.size(), static_cast<py::ssize_t>(buffers.size()), kAny}, "out");
    const CheckedPorts ports(buffers, available, offsets, starts, out.shape(2), integers);
    Array<float> peaks(starts.size());
    Sample* frames = out.mutable_data();
    float* largest = peaks.mutable_data();
    {
        const py::gil_scoped_release release;
        gather(ports.frames(), extent(out, 2), frames, largest);
    }
    return peaks;
}

void checked_scatter(const Array<Sample>& frames, std::size_t first, std::size_t count,
                     const py::list& buffers, bool integers) {
    require_shape(frames, {kAny, static_cast<py::ssize_t>(buffers.size()), kAny}, "frames");
    const std::size_t total = extent(frames, 0) * extent(frames, 2);
    require(first <= total && count <= total - first, "the samples lie outside the frames");
    const std::size_t stride = buffers.empty() ? 1 : stride_of(buffers[0]);
    const std::size_t sample_bytes = integers ? sizeof(IntegerSample) : sizeof(Sample);
    OutputPorts to{std::vector<void*>(buffers.size()), integers, stride};
    for (std::size_t m = 0; m < to.ports.size(); ++m) {
        to.ports[m] = port_address(buffers[m], count, sample_bytes, stride);
    }
    const py::gil_scoped_release release;
    write_ports(frames.data(), extent(frames, 2), first, count, to);
}

Array<float> largest_parts(const Array<Sample>& frames) {
    require(frames.ndim() > 0, "frames has no axis");
    Array<float> peaks(frames.shape(0));
    for (std::size_t f = 0; f < extent(frames, 0); ++f) {
        const std::size_t size = frames.size() / extent(frames, 0);
        peaks.mutable_data()[f] = largest_part(frames.data() + f * size, size);
    }
    return peaks;
}

bool all_below(const Array<float>& values, float limit) {
    return std::all_of(values.data(), values.data() + values.size(),
                       [limit](float value) { return value < limit; });
}

}  // namespace

void bind_streams(py::module_& module) {
    module.def("view", &view, py::arg("buffer"), py::arg("dtype"), py::arg("count"),
               "The first count elements of a buffer, as an array that shares its memory.");
    module.def("gather", &checked_gather, py::arg("buffers"), py::arg("available"),
               py::arg("offsets"), py::arg("starts"), py::arg("out").noconvert(),
               py::arg("integers") = false,
               "out[f, m, t] = buffers[m][offsets[m] + starts[f] + t]. Returns each frame's peak.");
    module.def("largest_parts", &largest_parts, py::arg("frames"),
               "(F, ...) -> (F), each frame's peak as gather gives it.");
    module.def("all_below", &all_below, py::arg("values"), py::arg("limit"), "False for a NaN.");
    module.def("scatter", &checked_scatter, py::arg("frames"), py::arg("first"), py::arg("count"),
               py::arg("buffers"), py::arg("integers") = false,
               "buffers[m][:count] = frames[:, m, :].ravel()[first : first + count].");
}

}  // namespace mmimo::bindings
