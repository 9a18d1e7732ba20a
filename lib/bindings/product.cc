#include "mmimo/product.h"

#include "bindings/bindings.h"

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
    PackedMatrix packed;
    if (period == 1) {
        packed.pack(matrix_at(b.data(), 0, depth, columns));
        packed.multiply(matrix_at(a.data(), 0, batch * rows, depth),
                        matrix_at(result, 0, batch * rows, columns));
        return;
    }
    for (std::size_t phase = 0; phase < period && phase < batch; ++phase) {
        packed.pack(matrix_at(b.data(), (first % period + phase) % period, depth, columns));
        for (std::size_t i = phase; i < batch; i += period) {
            packed.multiply(matrix_at(a.data(), i, rows, depth),
                            matrix_at(result, i, rows, columns));
        }
    }
}

}  // namespace

void bind_product(py::module_& module) {
    module.def("multiply", &batch_multiply, py::arg("a"), py::arg("b"), py::arg("out").noconvert(),
               py::arg("first") = 0,
               "out[i] = a[i] @ b[(first + i) % P], for a (F, R, N), b (P, N, K), out (F, R, K).");
}

}  // namespace mmimo::bindings
