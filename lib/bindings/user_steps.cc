#include "mmimo/user_steps.h"

#include "bindings/bindings.h"

namespace mmimo::bindings {
namespace {

StepRules step_rules(const py::object& rules) {
    const auto rule = [&](const char* name) { return rules.attr(name).cast<double>(); };
    return {rule("certain"),         rule("memory_frames"),   rule("least_strength"),
            rule("clear"),           rule("wandering"),       rule("least_delay_var"),
            rule("least_coherence"), rule("settling_frames"), rule("power_step"),
            rule("deepest_step")};
}

UsualSteps* usual_steps(Array<double>& usual) {
    require_shape(usual, {kAny, sizeof(UsualSteps) / sizeof(double)}, "usual");
    return reinterpret_cast<UsualSteps*>(usual.mutable_data());
}

py::tuple expect_steps(Array<double>& usual, const py::object& given_rules) {
    const UsualSteps* users = usual_steps(usual);
    const StepRules rules = step_rules(given_rules);
    Array<double> rotations(usual.shape(0));
    Array<bool> wandering(usual.shape(0));
    for (py::ssize_t k = 0; k < usual.shape(0); ++k) {
        rotations.mutable_data()[k] = users[k].rotation(rules);
        wandering.mutable_data()[k] = users[k].wanders(rules);
    }
    return py::make_tuple(rotations, wandering);
}

py::tuple take_steps(Array<double>& usual, const py::object& given_rules, const py::object& match,
                     const Array<std::complex<double>>& expected,
                     const Array<std::complex<double>>& known, const Array<double>& coherence,
                     bool after_gap) {
    UsualSteps* users = usual_steps(usual);
    const StepRules rules = step_rules(given_rules);
    const py::ssize_t count = usual.shape(0);
    const auto factors = match.attr("factors").cast<Array<std::complex<double>>>();
    const auto variances = match.attr("variances").cast<Array<double>>();
    const auto noises = match.attr("noises").cast<Array<double>>();
    const auto delays = match.attr("delays").cast<Array<double>>();
    const auto skews = match.attr("skews").cast<Array<double>>();
    for (const py::array* array : std::initializer_list<const py::array*>{
             &factors, &variances, &noises, &delays, &skews, &expected, &known, &coherence}) {
        require_shape(*array, {count}, "an array of the users");
    }
    Array<std::complex<double>> believed(count);
    Array<bool> jumped(count);
    for (py::ssize_t k = 0; k < count; ++k) {
        const UserMatch own{factors.data()[k], variances.data()[k], noises.data()[k],
                            delays.data()[k], skews.data()[k]};
        const std::complex<double> step = own.factor / expected.data()[k];
        const std::complex<double> turn = own.factor / known.data()[k];
        const BelievedStep found = users[k].believe(rules, own, step, coherence.data()[k]);
        believed.mutable_data()[k] = found.factor;
        jumped.mutable_data()[k] = found.power_jumped;
        users[k].learn(rules, own, step, after_gap ? nullptr : &turn);
    }
    return py::make_tuple(believed, jumped);
}

}  // namespace

void bind_user_steps(py::module_& module) {
    module.def("expect_steps", &expect_steps, py::arg("usual").noconvert(), py::arg("rules"),
               "Each user's rotation, and whether its delay wanders.");
    module.def("take_steps", &take_steps, py::arg("usual").noconvert(), py::arg("rules"),
               py::arg("match"), py::arg("expected"), py::arg("known"), py::arg("coherence"),
               py::arg("after_gap"),
               "Each user's believed step, and whether its power has jumped. Updates usual.");
}

}  // namespace mmimo::bindings
