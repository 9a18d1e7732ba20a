#include "mmimo/user_steps.h"

#include <algorithm>
#include <cmath>

namespace mmimo {
namespace {

constexpr double kPiSquared = 9.869604401089358;

double square(double value) { return value * value; }

double frames_in_means(const UsualSteps& usual, const StepRules& rules) {
    return std::clamp(usual.age, 1.0, rules.memory_frames);
}

double strength_of(const UserMatch& match) { return std::norm(match.factor) / match.variance; }

/// At most the variance of an evenly random phase.
double phase_error_of(const UserMatch& match) {
    return std::min(match.noise / (2 * std::norm(match.factor) + 1e-30), kPiSquared / 3);
}

/// The part of a measured step that is believed.
double shrunk(const StepRules& rules, double step, double usual_var, double error_var) {
    usual_var = std::max(usual_var, 0.0);
    return square(step) > rules.certain * error_var ? step
                                                    : step * usual_var / (usual_var + error_var);
}

}  // namespace

double UsualSteps::rotation(const StepRules& rules) const {
    const double angle = std::atan2(phasor_imaginary, phasor_real);
    const double size = square(phasor_real) + square(phasor_imaginary) + 1e-9;
    const double error =
        std::max((1 - size) / (2 * size), phase_error) / frames_in_means(*this, rules);
    return size > 0.25 ? angle * std::max(1 - 4 * error / (square(angle) + 1e-30), 0.0) : 0;
}

bool UsualSteps::wanders(const StepRules& rules) const {
    const bool jitters = skew > 1 + rules.wandering / std::sqrt(frames_in_means(*this, rules));
    const bool drifts = square(drift) > delay_var / 2;
    // A young model would take steps for fading, and then never see them.
    return (delay_var > rules.least_delay_var && (jitters || drifts)) ||
           age < rules.settling_frames;
}

BelievedStep UsualSteps::believe(const StepRules& rules, const UserMatch& match,
                                 std::complex<double> step, double coherence) const {
    const double swing = std::abs(step) - 1;
    double gain = 1;
    if (coherence > rules.least_coherence && since_jump >= rules.settling_frames) {
        gain = std::max(1 + shrunk(rules, swing, gain_var, match.variance / 2), rules.deepest_step);
    }
    const bool jumped = square(swing) > rules.certain * match.variance / 2 &&
                        std::max(gain, 1 / gain) > rules.power_step;

    const double phase =
        shrunk(rules, std::arg(step), age < 2 ? kPiSquared : phase_var, phase_error_of(match));
    const bool evident =
        strength_of(match) > rules.certain || std::norm(match.factor) > rules.clear * match.noise;
    const double trust = evident ? 1 : std::clamp(strength / rules.least_strength - 1, 0.0, 1.0);
    return {gain * std::exp(std::complex<double>(0, trust * phase)), jumped};
}

void UsualSteps::learn(const StepRules& rules, const UserMatch& match, std::complex<double> step,
                       const std::complex<double>* turn) {
    ++age;
    ++since_jump;
    const double weight = 1 / frames_in_means(*this, rules);
    const auto average = [&](double& mean, double value) { mean += weight * (value - mean); };
    if (turn != nullptr) {
        average(phasor_real, std::cos(std::arg(*turn)));
        average(phasor_imaginary, std::sin(std::arg(*turn)));
    }
    const double error = phase_error_of(match);
    average(phase_error, error);
    // The first turn is the frequency offset, and no jump.
    average(phase_var, age > 1 ? square(std::arg(step)) - error : 0);
    const double swing = square(std::min(std::abs(std::abs(step) - 1), rules.power_step - 1)) -
                         std::min(match.variance / 2, 1.0);
    average(gain_var, since_jump > rules.settling_frames ? swing : 0);
    average(drift, match.delay);
    average(delay_var, square(match.delay));
    average(strength, std::min(strength_of(match), rules.certain));
    average(skew, std::min(match.skew, rules.certain));
}

}  // namespace mmimo
