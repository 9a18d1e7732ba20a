#include "mmimo/tap_tracker.h"

#include <pybind11/stl.h>

#include "bindings/tap_fields.h"

namespace mmimo::bindings {
namespace {

/// The frames since the anchor, and whether this one becomes it.
using Anchoring = std::pair<std::size_t, bool>;

/// Finds and checks its arrays once, which would take longer than a small frame's arithmetic.
class BoundTracker {
public:
    BoundTracker(const py::object& parts, std::size_t pulse_reach)
        : fields_(parts.attr("state").attr("variance")),
          period_(py::len(parts.attr("hops").attr("codes"))),
          n_subcarriers_(parts.attr("circles").attr("n_subcarriers").cast<std::size_t>()),
          tracker_(arrays_of(parts), pulse_reach) {}

    /// Returns the error variances if the frame is concluded: with an `anchoring`, and no surprise.
    py::object follow(std::size_t hop, std::size_t gap, const Array<float>& dynamics, bool aligns,
                      std::optional<Anchoring> anchoring, const py::array& taps) {
        require(hop < period_, "there is no such hop");
        require_shape(dynamics, {fields_.users(), sizeof(TapDynamics) / sizeof(float)}, "dynamics");
        Array<float> error_var({n_subcarriers_, fields_.shape().users});
        float* out = error_var.mutable_data();
        Sample* values = room_in(taps);
        {
            const py::gil_scoped_release release;
            tracker_.advance(hop, gap, reinterpret_cast<const TapDynamics*>(dynamics.data()),
                             aligns);
            surprise_ = tracker_.solve();
            if (surprise_.users || surprise_.noise) {
                anchoring.reset();
            } else if (anchoring) {
                tracker_.conclude(anchoring->first, anchoring->second, values, out);
            }
        }
        return anchoring ? py::object(error_var) : py::none();
    }

    void solve() {
        const py::gil_scoped_release release;
        surprise_ = tracker_.solve();
    }

    bool noise_is_off() const { return surprise_.noise; }

    Array<float> conclude(Anchoring anchoring, const py::array& taps) {
        Array<float> error_var({n_subcarriers_, fields_.shape().users});
        float* out = error_var.mutable_data();
        Sample* values = room_in(taps);
        {
            const py::gil_scoped_release release;
            tracker_.conclude(anchoring.first, anchoring.second, values, out);
        }
        return error_var;
    }

    void catch_up() {
        const py::gil_scoped_release release;
        tracker_.catch_up();
    }

private:
    Sample* room_in(py::array taps) const {
        require(py::isinstance<Array<Sample>>(taps), "taps must be C-ordered complex64");
        require_shape(taps, {fields_.users(), fields_.beams(), fields_.taps()}, "taps");
        return static_cast<Sample*>(taps.mutable_data());
    }

    TrackerArrays arrays_of(const py::object& parts) {
        const py::object innovations = parts.attr("innovations");
        const Circles circles = fields_.circles(parts.attr("circles"), fields_.beams());
        return {fields_.state(parts.attr("state")),
                circles,
                fields_.innovations(innovations),
                fields_.innovation_sums(innovations),
                fields_.array<Sample>(parts, "taps",
                                      {fields_.users(), fields_.beams(), fields_.taps()}),
                fields_.per_user<double>(innovations, "excess"),
                fields_.per_user<double>(innovations, "n_samples"),
                fields_.per_user<double>(parts, "limits"),
                fields_.per_user<std::complex<double>>(parts, "sent"),
                hops_of(parts.attr("hops"), circles.n_codes),
                users_of(parts.attr("alignment"), parts.attr("learner")),
                sums_of(parts.attr("learner")),
                edges_of(parts.attr("edges")),
                array_shape(parts.attr("array_shape"), fields_.shape().beams)};
    }

    TapHops hops_of(const py::object& hops, std::size_t n_codes) {
        const std::initializer_list<py::ssize_t> shape{signed_size(period_), fields_.users()};
        require(period_ > 0, "there are no hops");
        const auto* codes = fields_.array<std::int64_t>(hops, "codes", shape);
        for (std::size_t i = 0; i < period_ * fields_.shape().users; ++i) {
            require(static_cast<std::size_t>(codes[i]) < n_codes, "there is no such code");
        }
        return {codes, fields_.array<std::int64_t>(hops, "shifts", shape),
                fields_.array<std::complex<double>>(hops, "sent", shape),
                fields_.array<Sample>(hops, "to_channel", shape)};
    }

    AlignedUsers users_of(const py::object& alignment, const py::object& learner) {
        auto* tracks = fields_.array<double>(alignment, "tracks",
                                             {fields_.users(), sizeof(UserTrack) / sizeof(double)});
        return {reinterpret_cast<UserTrack*>(tracks),
                fields_.per_user<std::int64_t>(alignment, "first_taps"),
                fields_.per_user<double>(learner, "coherence")};
    }

    LearningSums sums_of(const py::object& learner) {
        const py::object speeds = learner.attr("speeds");
        auto* changes = fields_.array<double>(speeds, "sums", {4, fields_.users(), kAny});
        return {fields_.array<double>(learner, "noise_sums", {fields_.beams(), 2}), changes,
                extent(speeds.attr("sums"), 2), fields_.per_user<bool>(learner, "anchored"),
                fields_.per_user<bool>(learner, "heard")};
    }

    EdgeErrors edges_of(const py::object& edges) {
        return {fields_.per_user<double>(edges, "middle"),
                fields_.array<float>(edges, "rise", {signed_size(n_subcarriers_), fields_.users()}),
                fields_.per_user<float>(edges, "idle")};
    }

    TapFields fields_;
    std::size_t period_;
    std::size_t n_subcarriers_;
    TapTracker tracker_;
    Surprise surprise_{};
};

Array<double> user_rotations(const Array<double>& tracks) {
    require_shape(tracks, {kAny, sizeof(UserTrack) / sizeof(double)}, "tracks");
    const auto* users = reinterpret_cast<const UserTrack*>(tracks.data());
    Array<double> rotations(tracks.shape(0));
    for (py::ssize_t k = 0; k < tracks.shape(0); ++k) {
        rotations.mutable_data()[k] = users[k].usual.rotation();
    }
    return rotations;
}

Array<float> spread_errors(const py::object& edges, const Array<double>& errors,
                           const Array<double>& scales) {
    const py::ssize_t users = errors.size();
    require_shape(scales, {users}, "scales");
    require(users > 0, "there are no users");
    const auto rise = field<float>(edges, "rise", {kAny, users});
    Array<float> error_var({rise.shape(0), users});
    const EdgeErrors shape{field<double>(edges, "middle", {users}).data(), rise.data(),
                           field<float>(edges, "idle", {users}).data()};
    shape.spread(errors.data(), scales.data(), extent(rise, 1), extent(rise, 0),
                 error_var.mutable_data());
    return error_var;
}

}  // namespace

void bind_tap_tracker(py::module_& module) {
    module.attr("SETTLING_FRAMES") = kSettlingFrames;
    module.attr("NOISE_LIMIT") = kNoiseLimit;
    module.attr("CHANCE") = kChance;
    module.def("user_rotations", &user_rotations);
    module.def("spread_errors", &spread_errors);
    py::class_<BoundTracker>(module, "TapTracker")
        .def(py::init<const py::object&, std::size_t>())
        .def("follow", &BoundTracker::follow)
        .def_property_readonly("noise_is_off", &BoundTracker::noise_is_off)
        .def("solve", &BoundTracker::solve)
        .def("conclude", &BoundTracker::conclude)
        .def("catch_up", &BoundTracker::catch_up);
}

}  // namespace mmimo::bindings
