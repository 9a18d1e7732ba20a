#pragma once

// One user's step in phase, gain and delay since the last frame, as a free-running radio makes it.
// A measured step counts as far as this user's steps usually exceed the error of the measurement.

#include <complex>

namespace mmimo {

// So many variances are no chance, which gives them once in 20,000 frames.
constexpr double kCertain = 16;
// A user is recognised from frame to frame from this mean strength of its match on. Chance gives 1.
// A step that is fitted to a mere chance match would pass for memory.
constexpr double kLeastStrength = 2;
// A prediction says something about the gain from this correlation between frames on, and only
// after so many frames: before, it is too small because the model is still learning.
constexpr double kLeastCoherence = 0.85;
constexpr double kSettlingFrames = 5;

/// How a user's predicted taps fit a frame.
struct UserMatch {
    std::complex<double> factor;  ///< on the prediction, that fits best
    double variance;              ///< of that, by the model. The user's own fading is part of it.
    double noise;                 ///< the part that comes from noise and other users
    double delay;                 ///< in taps
    double skew;                  ///< the squared delay over its variance. Fading and noise give 1.
    double uncertainty;           ///< the prediction's error variance over its energy

    /// An unrelated channel gives 1.
    double strength() const { return std::norm(factor) / variance; }

    /// So far above the noise that following a chance match would do no harm.
    bool is_clear() const { return std::norm(factor) > 100 * noise; }
};

/// The part of a measured step that is believed.
double shrunk_step(double step, double usual_var, double error_var);

struct BelievedStep {
    std::complex<double> factor;  ///< on top of the expected one
    bool power_jumped;
};

/// What is usual for a user's oscillator.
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
    double rotation() const;

    /// Whether the delay jitters more than fading explains, or drifts one way.
    bool wanders(double least_delay_var) const;

    /// `step` is the match's factor over the expected one.
    BelievedStep believe(const UserMatch& match, std::complex<double> step, double coherence) const;

    /// `turn` is the step with the rotation in it, and is null after a gap.
    void learn(const UserMatch& match, std::complex<double> step, const std::complex<double>* turn);
};

}  // namespace mmimo
