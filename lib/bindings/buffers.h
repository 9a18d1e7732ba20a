// A buffer here is one port's memory: a NumPy array, or the capsule that GNU Radio's gateway
// passes. A capsule has no size, so the caller states it, and it is valid for one work call only.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "bindings/bindings.h"
#include "mmimo/streams.h"

namespace mmimo::bindings {

inline void* address_of(const py::handle& buffer, std::size_t n_bytes) {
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

/// The samples from one of a port's items to the next. Ports that share one wire are strided
/// arrays, all alike.
inline std::size_t stride_of(const py::handle& buffer) {
    if (!py::isinstance<py::array>(buffer)) {
        return 1;
    }
    const auto array = py::reinterpret_borrow<py::array>(buffer);
    if ((array.flags() & py::array::c_style) != 0) {
        return 1;
    }
    const py::ssize_t item = array.itemsize() * (array.size() / array.shape(0));
    const bool whole_items =
        array.ndim() == 1 || (array.ndim() == 2 && array.strides(1) == array.itemsize());
    require(whole_items && array.strides(0) > 0 && array.strides(0) % item == 0,
            "a buffer must be contiguous, or one port of a wire");
    return array.strides(0) / item;
}

/// As address_of, for a port that may be strided.
inline void* port_address(const py::handle& buffer, std::size_t count, std::size_t sample_bytes,
                          std::size_t stride) {
    require(count <= 1 || stride_of(buffer) == stride, "the buffers differ in stride");
    if (stride_of(buffer) == 1) {
        return address_of(buffer, count * sample_bytes);
    }
    auto array = py::reinterpret_borrow<py::array>(buffer);
    require(extent(array, 0) >= count && array.nbytes() / extent(array, 0) == sample_bytes,
            "a buffer is too short");
    return array.mutable_data();
}

/// PortFrames whose parts of `length` samples are known to lie within the buffers.
/// That of frame f begins at sample offsets[p] + starts[f] of buffer p, which has available[p].
class CheckedPorts {
public:
    CheckedPorts(const py::list& buffers, const Array<std::int64_t>& available,
                 const Array<std::int64_t>& offsets, const Array<std::int64_t>& starts,
                 py::ssize_t length, bool integers)
        : ports_(buffers.size()), integers_(integers) {
        const auto n_ports = static_cast<py::ssize_t>(buffers.size());
        require(n_ports > 0, "there are no buffers");
        require_shape(available, {n_ports}, "available");
        require_shape(offsets, {n_ports}, "offsets");
        require_shape(starts, {kAny}, "starts");
        stride_ = stride_of(buffers[0]);
        starts_.assign(starts.data(), starts.data() + starts.size());
        if (starts_.empty()) {
            return;
        }
        const std::int64_t first = *std::min_element(starts_.begin(), starts_.end());
        const std::int64_t last = *std::max_element(starts_.begin(), starts_.end());
        for (std::int64_t& start : starts_) {
            start -= first;
        }
        const std::size_t sample_bytes = integers ? sizeof(IntegerSample) : sizeof(Sample);
        for (std::size_t p = 0; p < ports_.size(); ++p) {
            const std::int64_t offset = offsets.data()[p];
            const std::int64_t count = available.data()[p];
            require(offset + first >= 0 && offset + last + length <= count,
                    "a frame lies outside its buffer");
            const void* address = port_address(buffers[p], count, sample_bytes, stride_);
            ports_[p] =
                static_cast<const char*>(address) + (offset + first) * stride_ * sample_bytes;
        }
    }

    PortFrames frames() const {
        return {ports_.data(), ports_.size(), integers_, stride_, starts_.data(), starts_.size()};
    }

private:
    std::vector<const void*> ports_;
    std::vector<std::int64_t> starts_;
    bool integers_;
    std::size_t stride_ = 1;
};

}  // namespace mmimo::bindings
