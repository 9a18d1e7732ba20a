#include "bindings/bindings.h"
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

}  // namespace

void bind_estimation(py::module_& module) {
    module.def("mean_squared_error", &batch_squared_error, py::arg("a"), py::arg("b"),
               "(F, M, K) twice -> (F, K), the mean of |a - b|^2 over M.");
}

}  // namespace mmimo::bindings
