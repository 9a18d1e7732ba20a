#include "bindings/bindings.h"

namespace mmimo::bindings {

void bind_link(py::module_& /*module*/) {}

}  // namespace mmimo::bindings
