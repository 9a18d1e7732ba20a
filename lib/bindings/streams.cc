// A buffer here is one port's memory: a NumPy array, or the capsule that GNU Radio's gateway
// passes. A capsule has no size, so the caller states it, and it is valid for one work call only.
#include "mmimo/streams.h"

#include <algorithm>
#include <vector>

#include "bindings/bindings.h"

namespace mmimo::bindings {
namespace {

void* address_of(const py::handle& buffer, std::size_t n_bytes) {
    if (PyCapsule_CheckExact(buffer.ptr())) {
        void* address = PyCapsule_GetPointer(buffer.ptr(), nullptr);
        if (address == nullptr) {
            throw py::error_already_set();
        }
        return address;
    }
    require(py::isinstance<py::array>(buffer), "a buffer must be an array or a capsule");
    auto array = py::reinterpret_borrow<py::array>(buffer);
    require((array.flags() & py::array::c_style) != 0, "a buffer must be contiguous");
    require(static_cast<std::size_t>(array.nbytes()) >= n_bytes, "a buffer is too short");
    return array.mutable_data();
}

py::array view(const py::object& buffer, const py::dtype& dtype, py::ssize_t count) {
    require(count >= 0, "count is negative");
    const auto n_bytes = static_cast<std::size_t>(count * dtype.itemsize());
    return {dtype, {count}, {}, address_of(buffer, n_bytes), buffer};
}

Array<float> checked_gather(const py::list& buffers, const Array<std::int64_t>& available,
                            const Array<std::int64_t>& offsets, const Array<std::int64_t>& starts,
                            Array<Sample>& out) {
    const auto n_ports = static_cast<py::ssize_t>(buffers.size());
    require(n_ports > 0, "there are no buffers");
    require_shape(available, {n_ports}, "available");
    require_shape(offsets, {n_ports}, "offsets");
    require_shape(starts, {kAny}, "starts");
    require_shape(out, {starts.size(), n_ports, kAny}, "out");
    Array<float> peaks(starts.size());
    if (starts.size() == 0) {
        return peaks;
    }
    const auto [first, last] = std::minmax_element(starts.data(), starts.data() + starts.size());
    std::vector<std::int64_t> from_first(starts.data(), starts.data() + starts.size());
    for (std::int64_t& start : from_first) {
        start -= *first;
    }
    std::vector<const Sample*> ports(buffers.size());
    for (std::size_t m = 0; m < ports.size(); ++m) {
        const std::int64_t offset = offsets.data()[m];
        const std::int64_t count = available.data()[m];
        require(offset + *first >= 0 && offset + *last + out.shape(2) <= count,
                "a frame lies outside its buffer");
        const void* address = address_of(buffers[m], count * sizeof(Sample));
        ports[m] = static_cast<const Sample*>(address) + (offset + *first);
    }
    Sample* frames = out.mutable_data();
    float* largest = peaks.mutable_data();
    {
        const py::gil_scoped_release release;
        gather(ports.data(), ports.size(), from_first.data(), from_first.size(), extent(out, 2),
               frames, largest);
    }
    return peaks;
}

void checked_scatter(const Array<Sample>& frames, std::size_t first, std::size_t count,
                     const py::list& buffers) {
    require_shape(frames, {kAny, static_cast<py::ssize_t>(buffers.size()), kAny}, "frames");
    const std::size_t total = extent(frames, 0) * extent(frames, 2);
    require(first <= total && count <= total - first, "the samples lie outside the frames");
    std::vector<Sample*> ports(buffers.size());
    for (std::size_t m = 0; m < ports.size(); ++m) {
        ports[m] = static_cast<Sample*>(address_of(buffers[m], count * sizeof(Sample)));
    }
    const py::gil_scoped_release release;
    scatter(frames.data(), extent(frames, 2), first, count, ports.data(), ports.size());
}

}  // namespace

void bind_streams(py::module_& module) {
    module.def("view", &view, py::arg("buffer"), py::arg("dtype"), py::arg("count"),
               "The first count elements of a buffer, as an array that shares its memory.");
    module.def("gather", &checked_gather, py::arg("buffers"), py::arg("available"),
               py::arg("offsets"), py::arg("starts"), py::arg("out").noconvert(),
               "out[f, m, t] = buffers[m][offsets[m] + starts[f] + t]. Returns each frame's peak.");
    module.def("scatter", &checked_scatter, py::arg("frames"), py::arg("first"), py::arg("count"),
               py::arg("buffers"),
               "buffers[m][:count] = frames[:, m, :].ravel()[first : first + count].");
}

}  // namespace mmimo::bindings
