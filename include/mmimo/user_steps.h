#pragma once

// The part of python/mmimo/estimation/wideband/alignment.py that runs in every frame, for one user.
// That file explains the rules' values.

#include <complex>

namespace mmimo {

struct StepRules {
    double certain;
    double memory_frames;
    double least_strength;
    double clear;
    double wandering;
    double least_delay_var;
    double least_coherence;
    double settling_frames;
    double power_step;
    double deepest_step;
};

/// How the prediction fits a frame: the fields of matching.py's Match.
struct UserMatch {
    std::complex<double> factor;
    double variance;
    double noise;
    double delay;
    double skew;
};

struct BelievedStep {
    std::complex<double> factor;  ///< on top of the expected one
    bool power_jumped;
};

/// What is usual for a user's oscillator. Python keeps these as a structured array.
struct UsualSteps {
    double age;
    double since_jump;
    // Running means over the frames.
    double phasor_real;
    double phasor_imaginary;
    double phase_var;
    double gain_var;
    double delay_var;
    double phase_error;
    double strength;
    double skew;
    double drift;

    /// The mean turn in radians a frame; 0 where that is within its own error.
    double rotation(const StepRules& rules) const;

    /// Whether the delay jitters more than fading explains, or drifts one way.
    bool wanders(const StepRules& rules) const;

    /// `step` is the match's factor over the expected one.
    BelievedStep believe(const StepRules& rules, const UserMatch& match, std::complex<double> step,
                         double coherence) const;

    /// `turn` is the step with the rotation in it, and is null after a gap.
    void learn(const StepRules& rules, const UserMatch& match, std::complex<double> step,
               const std::complex<double>* turn);
};

}  // namespace mmimo
