#include "mmimo/user_steps.h"

#include <algorithm>
#include <cmath>

namespace mmimo {
namespace {

constexpr double kPiSquared = 9.869604401089358;
// What is usual for a user is a mean over about so many frames.
constexpr double kMemoryFrames = 16;
// Delays are searched for when their mean skew is so many standard errors above chance.
constexpr double kWandering = 5;
// A step of the amplitude beyond 1.5 dB changes the learned powers too, by 30 dB at the most.
constexpr double kPowerStep = 1.19;
constexpr double kDeepestStep = 0.03;

double square(double value) { return value * value; }

double frames_in_means(const UsualSteps& usual) {
    return std::clamp(usual.age, 1.0, kMemoryFrames);
}

/// At most the variance of an evenly random phase.
double phase_error_of(const UserMatch& match) {
    return std::min(match.noise / (2 * std::norm(match.factor) + 1e-30), kPiSquared / 3);
}

}  // namespace

double shrunk_step(double step, double usual_var, double error_var) {
    usual_var = std::max(usual_var, 0.0);
    return square(step) > kCertain * error_var ? step : step * usual_var / (usual_var + error_var);
}

double UsualSteps::rotation() const {
    const double angle = std::atan2(phasor_imaginary, phasor_real);
    const double size = square(phasor_real) + square(phasor_imaginary) + 1e-9;
    const double error = std::max((1 - size) / (2 * size), phase_error) / frames_in_means(*this);
    return size > 0.25 ? angle * std::max(1 - 4 * error / (square(angle) + 1e-30), 0.0) : 0;
}

bool UsualSteps::wanders(double least_delay_var) const {
    const bool jitters = skew > 1 + kWandering / std::sqrt(frames_in_means(*this));
    const bool drifts = square(drift) > delay_var / 2;
    // A young model would take steps for fading, and then never see them.
    return (delay_var > least_delay_var && (jitters || drifts)) || age < kSettlingFrames;
}

BelievedStep UsualSteps::believe(const UserMatch& match, std::complex<double> step,
                                 double coherence) const {
    const double swing = std::abs(step) - 1;
    double gain = 1;
    if (coherence > kLeastCoherence && since_jump >= kSettlingFrames) {
        gain = std::max(1 + shrunk_step(swing, gain_var, match.variance / 2), kDeepestStep);
    }
    const bool jumped =
        square(swing) > kCertain * match.variance / 2 && std::max(gain, 1 / gain) > kPowerStep;

    const double phase =
        shrunk_step(std::arg(step), age < 2 ? kPiSquared : phase_var, phase_error_of(match));
    const bool evident = match.strength() > kCertain || match.is_clear();
    const double trust = evident ? 1 : std::clamp(strength / kLeastStrength - 1, 0.0, 1.0);
    return {gain * std::exp(std::complex<double>(0, trust * phase)), jumped};
}

void UsualSteps::learn(const UserMatch& match, std::complex<double> step,
                       const std::complex<double>* turn) {
    ++age;
    ++since_jump;
    const double weight = 1 / frames_in_means(*this);
    const auto average = [&](double& mean, double value) { mean += weight * (value - mean); };
    if (turn != nullptr) {
        average(phasor_real, std::cos(std::arg(*turn)));
        average(phasor_imaginary, std::sin(std::arg(*turn)));
    }
    const double error = phase_error_of(match);
    average(phase_error, error);
    // The first turn is the frequency offset, and no jump.
    average(phase_var, age > 1 ? square(std::arg(step)) - error : 0);
    const double swing = square(std::min(std::abs(std::abs(step) - 1), kPowerStep - 1)) -
                         std::min(match.variance / 2, 1.0);
    average(gain_var, since_jump > kSettlingFrames ? swing : 0);
    average(drift, match.delay);
    average(delay_var, square(match.delay));
    average(strength, std::min(match.strength(), kCertain));
    average(skew, std::min(match.skew, kCertain));
}

}  // namespace mmimo
