#include "mmimo/product.h"

#include <algorithm>

#include "bindings/bindings.h"
#include "mmimo/workers.h"

namespace mmimo::bindings {
namespace {

void batch_multiply(const Array<Sample>& a, const Array<Sample>& b, Array<Sample>& out,
                    std::size_t first) {
    require_shape(a, {kAny, kAny, kAny}, "a");
    require_shape(b, {kAny, a.shape(2), kAny}, "b");
    require_shape(out, {a.shape(0), a.shape(1), b.shape(2)}, "out");
    const std::size_t batch = extent(a, 0);
    const std::size_t rows = extent(a, 1);
    const std::size_t depth = extent(a, 2);
    const std::size_t period = extent(b, 0);
    const std::size_t columns = extent(b, 2);
    require(period > 0 || batch == 0, "b is empty");
    Sample* result = out.mutable_data();

    const py::gil_scoped_release release;
    // Frames of one phase of the period share their b, which is packed once for each run of them.
    const std::size_t cost = rows * depth * columns;
    const std::size_t grain =
        alone_if_short(batch, cost, std::max(4 * items_for(cost), 2 * period));
    parallel_ranges(batch, grain, [&](std::size_t begin, std::size_t end) {
        thread_local PackedMatrix packed;
        for (std::size_t start = begin; start < std::min(begin + period, end); ++start) {
            packed.pack(matrix_at(b.data(), (first % period + start) % period, depth, columns));
            const std::size_t together = period == 1 ? end - begin : 1;
            for (std::size_t i = start; i < end; i += period * together) {
                packed.multiply({a.data() + i * rows * depth, together * rows, depth, depth},
                                {result + i * rows * columns, together * rows, columns, columns});
            }
        }
    });
}

}  // namespace

void bind_product(py::module_& module) {
    module.def("multiply", &batch_multiply, py::arg("a"), py::arg("b"), py::arg("out").noconvert(),
               py::arg("first") = 0,
               "out[i] = a[i] @ b[(first + i) % P], for a (F, R, N), b (P, N, K), out (F, R, K).");
}

}  // namespace mmimo::bindings
