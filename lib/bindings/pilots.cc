#include "bindings/bindings.h"
#include "mmimo/pilot_updates.h"

namespace mmimo::bindings {
namespace {

Array<double> checked_updates(Array<std::complex<double>>& pilots, const Array<double>& gains,
                              const Array<double>& powers, double noise_var,
                              const Array<std::int64_t>& users) {
    require_shape(pilots, {kAny, kAny}, "pilots");
    require(pilots.size() > 0, "pilots is empty");
    require_shape(gains, {pilots.shape(1)}, "gains");
    require_shape(powers, {pilots.shape(1)}, "powers");
    require_shape(users, {kAny}, "users");
    for (py::ssize_t i = 0; i < users.size(); ++i) {
        require(users.at(i) >= 0 && users.at(i) < pilots.shape(1), "a user is out of range");
    }
    Array<double> objective(users.size() + 1);
    double* values = objective.mutable_data();
    const auto view = matrix_at(pilots.mutable_data(), 0, extent(pilots, 0), extent(pilots, 1));
    {
        const py::gil_scoped_release release;
        update_pilots(view, gains.data(), powers.data(), noise_var, users.data(), extent(users, 0),
                      values);
    }
    return objective;
}

}  // namespace

void bind_pilots(py::module_& module) {
    module.def("update_pilots", &checked_updates, py::arg("pilots").noconvert(), py::arg("gains"),
               py::arg("powers"), py::arg("noise_var"), py::arg("users"),
               "Solves (16) in place for each of users. Returns the WSMSE before and after each.");
}

}  // namespace mmimo::bindings
