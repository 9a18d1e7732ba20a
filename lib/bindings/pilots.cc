#include <cmath>
#include <vector>

#include "bindings/bindings.h"
#include "mmimo/optimal_pilots.h"
#include "mmimo/pilot_updates.h"

namespace mmimo::bindings {
namespace {

Array<double> checked_updates(Array<std::complex<double>>& pilots, const Array<double>& gains,
                              const Array<double>& powers, double noise_var,
                              const Array<std::int64_t>& users, std::size_t rounds,
                              double tolerance) {
    require_shape(pilots, {kAny, kAny}, "pilots");
    require(pilots.size() > 0, "pilots is empty");
    require_shape(gains, {pilots.shape(1)}, "gains");
    require_shape(powers, {pilots.shape(1)}, "powers");
    require_shape(users, {kAny}, "users");
    const Rounds schedule{users.data(), extent(users, 0), rounds, tolerance};
    const std::int64_t n_users = pilots.shape(1);
    for (std::size_t i = 0; i < schedule.n_users; ++i) {
        require(schedule.users[i] >= 0 && schedule.users[i] < n_users, "a user is out of range");
    }
    const auto view = matrix_at(pilots.mutable_data(), 0, extent(pilots, 0), extent(pilots, 1));
    std::vector<double> objective;
    {
        const py::gil_scoped_release release;
        objective = update_pilots(view, gains.data(), powers.data(), noise_var, schedule);
    }
    return Array<double>(static_cast<py::ssize_t>(objective.size()), objective.data());
}

Array<std::complex<double>> checked_optimum(const Array<double>& gains, const Array<double>& powers,
                                            py::ssize_t n_pilots, std::uint64_t seed) {
    require_shape(gains, {kAny}, "gains");
    require_shape(powers, {gains.size()}, "powers");
    require(n_pilots > 0 && gains.size() > 0, "there must be pilots and users");
    const double* gain = gains.data();
    const double* power = powers.data();
    for (py::ssize_t k = 0, n_users = gains.size(); k < n_users; ++k) {
        require(std::isnormal(gain[k] * power[k]) && gain[k] > 0 && power[k] > 0,
                "gains and powers must be positive and finite");
    }
    Array<std::complex<double>> pilots({n_pilots, gains.size()});
    const auto view = matrix_at(pilots.mutable_data(), 0, extent(pilots, 0), extent(pilots, 1));
    {
        const py::gil_scoped_release release;
        optimal_pilots(gain, power, seed, view);
    }
    return pilots;
}

}  // namespace

void bind_pilots(py::module_& module) {
    module.def("optimal_pilots", &checked_optimum, py::arg("gains"), py::arg("powers"),
               py::arg("n_pilots"), py::arg("seed"), "The pilots that reach the bound, (N, K).");
    module.def("update_pilots", &checked_updates, py::arg("pilots").noconvert(), py::arg("gains"),
               py::arg("powers"), py::arg("noise_var"), py::arg("users"), py::arg("rounds") = 1,
               py::arg("tolerance") = 0.0,
               "Solves (16) in place for each of users. Returns the WSMSE before and after each.");
}

}  // namespace mmimo::bindings
