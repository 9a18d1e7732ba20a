#include "mmimo/flat_detection.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <vector>

#include "mmimo/aligned.h"
#include "mmimo/direct_product.h"
#include "mmimo/real_matrix.h"
#include "mmimo/workers.h"

namespace mmimo {
namespace {

using std::size_t;

ConstSampleMatrix read(SampleMatrix m) { return {m.data, m.rows, m.columns, m.stride}; }

/// With far fewer antennas than users, the MMSE filter is quicker as B^H (B B^H + v I)^-1.
/// False, with nothing written, if the Equalizer would limit some user's loading.
bool filter_by_antennas(ConstSampleMatrix h, const double* powers, double noise,
                        SampleMatrix filter, float* sinr) {
    const size_t n_antennas = h.rows, n_users = h.columns, size = 2 * n_antennas;
    RealMatrix adjoint(2 * n_users, size), system(size, size + n_users);
    for (size_t k = 0; k < n_users; ++k) {
        const double amplitude = std::sqrt(powers[k]);
        double energy = 0;
        for (size_t m = 0; m < n_antennas; ++m) {
            const std::complex<double> b = amplitude * std::complex<double>(h.row(m)[k]);
            adjoint.embed(k, m, n_users, n_antennas, std::conj(b));
            system(m, size + k) = b.real();
            system(n_antennas + m, size + k) = b.imag();
            energy += std::norm(b);
        }
        if (energy != 0 && !(noise >= kLeastLoading * energy && noise <= kMostLoading * energy)) {
            return false;
        }
    }
    const RealMatrix covariance = adjoint.transposed_times(adjoint);
    for (size_t r = 0; r < size; ++r) {
        for (size_t c = 0; c < size; ++c) {
            system(r, c) = covariance(r, c);
        }
        system(r, r) += noise;
    }
    system.solve();
    for (size_t k = 0; k < n_users; ++k) {
        double bias = 0;
        for (size_t r = 0; r < size; ++r) {
            bias += adjoint(k, r) * system(r, size + k);
        }
        const double scale = bias > 0 ? 1 / bias : 0;
        for (size_t m = 0; m < n_antennas; ++m) {
            filter.row(k)[m] = {static_cast<float>(scale * system(m, size + k)),
                                static_cast<float>(-scale * system(n_antennas + m, size + k))};
        }
        sinr[k] = static_cast<float>(bias / (1 - bias));
    }
    return true;
}

/// Detects frames on one thread.
class FrameDetector {
public:
    explicit FrameDetector(const FlatDetection& job)
        : job_(job), equalizer_(job.detector, job.powers, job.n_users) {
        // Rows of whole cache lines, so that each matrix starts on one.
        const size_t users = job.n_users, rows = (users + 7) / 8 * 8, antennas = job.n_antennas;
        thread_local AlignedVector<Sample> memory;
        Sample* room = room_for(2 * rows * (antennas + users), memory);
        matched_ = {room, users, antennas, antennas};
        filter_ = {matched_.row(rows), users, antennas, antennas};
        gram_ = {filter_.row(rows), users, users, users};
        inverse_ = {gram_.row(rows), users, users, users};
    }

    void detect(size_t f) {
        const size_t antennas = job_.n_antennas, users = job_.n_users, length = job_.n_symbols;
        const ConstSampleMatrix h{job_.h + f * antennas * users, antennas, users, users};
        const ConstSampleMatrix y{job_.data + f * antennas * length, antennas, length, length};
        const SampleMatrix symbols{job_.symbols + f * users * length, users, length, length};
        const bool last = f + 1 == job_.n_frames;
        const Sample* next_y = last ? nullptr : y.row(antennas);
        float* sinr = job_.sinr + f * users;
        job_.deficient[f] = false;
        if (job_.detector == Detector::kMmse && 2 * antennas <= users && job_.noise[f] > 0 &&
            filter_by_antennas(h, job_.powers, job_.noise[f], filter_, sinr)) {
            multiply_once(read(filter_), y, symbols, next_y);
            return;
        }
        adjoint(h, matched_);
        gram_matrix(read(matched_), h, gram_);
        if (!equalizer_.solve(read(gram_), job_.noise[f], inverse_, sinr)) {
            job_.deficient[f] = true;
            Equalizer(Detector::kMmse, job_.powers, users)
                .solve(read(gram_), job_.noise[f], inverse_, sinr);
        }
        if (antennas < length) {
            multiply_once(read(inverse_), read(matched_), filter_,
                          last ? nullptr : h.row(antennas));
            multiply_once(read(filter_), y, symbols, next_y);
        } else {
            const SampleMatrix combined{filter_.data, users, length, length};
            multiply_once(read(matched_), y, combined, next_y);
            multiply_once(read(inverse_), read(combined), symbols);
        }
    }

private:
    const FlatDetection& job_;
    Equalizer equalizer_;
    SampleMatrix matched_{};  // H^H
    SampleMatrix filter_{};
    SampleMatrix gram_{};
    SampleMatrix inverse_{};
};

}  // namespace

void detect_flat(const FlatDetection& job, const std::function<void(size_t)>& done) {
    // A run brings each frame into the cache while it works on the one before. A few long frames
    // are still cut finely enough to be shared evenly.
    const size_t least = items_for(job.n_antennas * job.n_users * (job.n_users + job.n_symbols));
    const size_t grain = std::clamp(job.n_frames / 8, least, 4 * least);
    parallel_ranges(job.n_frames, grain, [&](size_t frame, size_t end) {
        FrameDetector detector(job);
        for (; frame < end; ++frame) {
            detector.detect(frame);
            if (done) {
                done(frame);
            }
        }
    });
}

}  // namespace mmimo
