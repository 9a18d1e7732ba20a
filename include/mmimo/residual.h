#pragma once

// python/mmimo/receiving/residual.py explains the residual and its excess.

#include <cstddef>
#include <cstdint>
#include <vector>

#include "mmimo/lanes.h"

namespace mmimo {

/// What is read of F frames: C subcarriers of each, and every so many symbols.
struct Comb {
    MatrixView<const std::int64_t> carriers;  ///< (F, C)
    std::size_t first_symbol;
    std::size_t symbol_step;
};

struct DetectedFrames {
    const double* noise;                 ///< v, (F, S)
    CarrierArray<const Sample> data;     ///< (M, T)
    CarrierArray<const Sample> symbols;  ///< unbiased, (K, T)
    const float* sinr;                   ///< (F, K, S)
    const double* powers;                ///< (K)
    std::size_t n_ports;                 ///< that are not left out
};

struct Residuals {
    double* excess;    ///< (F, C)
    double* variance;  ///< (F, C)
    float* errors;     ///< (F, M)
    float* signals;    ///< (F, M)
};

/// Measure each subcarrier of the comb once, from any threads, and then call `finish`.
/// `zero_forced` says that the symbols are not to be shrunk as MMSE would.
class ResidualMeter {
public:
    ResidualMeter(const DetectedFrames& frames, const Comb& comb, const Residuals& out);

    /// The only subcarrier of a frame, whose `h` is (M, K).
    void measure_flat(std::size_t frame, const Sample* h, bool zero_forced);

    /// Those of the comb that lie in this group.
    void measure_group(std::size_t frame, std::size_t group, const LaneMatrix& h, bool zero_forced);

    void finish() const;

private:
    /// `product` fills the fit, (M, symbols), with H times its first argument.
    template <typename Product>
    void measure(std::size_t frame, std::size_t tooth, bool zero_forced, Product product);

    DetectedFrames frames_;
    Comb comb_;
    Residuals out_;
    std::size_t n_symbols_;
    std::vector<float> sums_;  ///< (F, C, 2, M): each port's error and signal
};

/// Multiplies one frame's `lasting` excess, (S), by what its residual on the `count` `carriers`
/// contradicts: first all subcarriers alike, and then each that was read.
void correct_excess(const double* excess, const double* variance, const std::int64_t* carriers,
                    std::size_t count, double* lasting, std::size_t n_carriers);

/// The mean of the middle two of `values`, which has no NaN and is reordered.
double median(std::vector<double>& values);

/// Fills `profile`, (S), with the excess that lasts on each subcarrier, from that of F frames on
/// their `carriers`, (F, C), and its `variance`. Returns false if no frame is of use.
bool learn_profile(const double* excess, const double* variance,
                   MatrixView<const std::int64_t> carriers, double* profile,
                   std::size_t n_carriers);

}  // namespace mmimo
