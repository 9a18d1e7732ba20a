#include <pybind11/stl.h>

#include "bindings/bindings.h"
#include "mmimo/peak.h"
#include "mmimo/simd.h"
#include "mmimo/workers.h"

PYBIND11_MODULE(_kernel, module) {
    namespace bindings = mmimo::bindings;
    module.doc() = "The C++ kernel of gr-mmimo. Not a public interface.";
    module.attr("pybind11_version") =
        pybind11::make_tuple(PYBIND11_VERSION_MAJOR, PYBIND11_VERSION_MINOR);
    module.def("simd_paths", &mmimo::simd_paths);
    module.def("simd_path", &mmimo::simd_path);
    module.def("use_simd_path", &mmimo::use_simd_path);
    module.def("spin_fmas", &mmimo::spin_fmas);
    module.def("spin_ffts", &mmimo::spin_ffts,
               pybind11::call_guard<pybind11::gil_scoped_release>());
    module.def("time_shared_work", &mmimo::time_shared_work);
    module.def("workers", &mmimo::workers);
    module.def("set_workers", &mmimo::set_workers);
    bindings::bind_carriers(module);
    bindings::bind_receiving(module);
    bindings::bind_estimation(module);
    bindings::bind_hosts(module);
    bindings::bind_measuring(module);
    bindings::bind_learning(module);
    bindings::bind_link(module);
    bindings::bind_ofdm(module);
    bindings::bind_packets(module);
    bindings::bind_pilots(module);
    bindings::bind_product(module);
    bindings::bind_streams(module);
    bindings::bind_transmit(module);
    bindings::bind_timing(module);
    bindings::bind_tap_tracker(module);
    bindings::bind_wideband(module);
}
