#include "mmimo/fft.h"

#include <fftw3.h>
#include <pthread.h>

#include <algorithm>
#include <climits>
#include <map>
#include <mutex>
#include <stdexcept>
#include <utility>

#include "mmimo/aligned.h"

namespace mmimo {
namespace {

template <typename T>
struct Fftw;

template <>
struct Fftw<float> {
    using Complex = fftwf_complex;
    using Plan = fftwf_plan;
    static constexpr auto plan = fftwf_plan_dft_1d;
    static constexpr auto execute = fftwf_execute_dft;
    static constexpr auto misalignment = fftwf_alignment_of;
};

template <>
struct Fftw<double> {
    using Complex = fftw_complex;
    using Plan = fftw_plan;
    static constexpr auto plan = fftw_plan_dft_1d;
    static constexpr auto execute = fftw_execute_dft;
    static constexpr auto misalignment = fftw_alignment_of;
};

/// FFTW's planner serves one thread at a time. A fork waits for it, so the child finds it free.
std::mutex planner;

[[maybe_unused]] const int kPlannerGuarded = [] {
#ifdef MMIMO_SHARED_FFTW
    // GNU Radio plans with the same library, under a lock that is not ours.
    fftwf_make_planner_thread_safe();
    fftw_make_planner_thread_safe();
#endif
    const auto unlock = [] { planner.unlock(); };
    return pthread_atfork([] { planner.lock(); }, unlock, unlock);
}();

template <typename T>
auto* as_fftw(const std::complex<T>* values) {
    return reinterpret_cast<typename Fftw<T>::Complex*>(const_cast<std::complex<T>*>(values));
}

template <typename T>
bool is_aligned(const std::complex<T>* values) {
    return Fftw<T>::misalignment(*as_fftw(values)) == 0;
}

template <typename T>
void* cached_plan(std::size_t size, FftDirection direction) {
    if (size == 0 || size > INT_MAX) {
        throw std::invalid_argument("an FFT must have 1 to 2^31 - 1 points");
    }
    // Workers make handles all the time, and must not queue for them.
    thread_local std::map<std::pair<std::size_t, FftDirection>, void*> own_plans;
    void*& own = own_plans[{size, direction}];
    if (own != nullptr) {
        return own;
    }
    const std::lock_guard lock(planner);
    // Never freed: other threads may still transform while the process exits.
    static auto& plans = *new std::map<std::pair<std::size_t, FftDirection>, void*>;
    void*& plan = plans[{size, direction}];
    if (plan == nullptr) {
        const AlignedVector<std::complex<T>> in(size);
        const AlignedVector<std::complex<T>> out(size);
        const int sign = direction == FftDirection::kForward ? FFTW_FORWARD : FFTW_BACKWARD;
        plan = Fftw<T>::plan(static_cast<int>(size), as_fftw(in.data()), as_fftw(out.data()), sign,
                             FFTW_ESTIMATE | FFTW_PRESERVE_INPUT);
    }
    return own = plan;
}

}  // namespace

template <typename T>
Fft<T>::Fft(std::size_t size, FftDirection direction)
    : size_(size), plan_(cached_plan<T>(size, direction)) {}

template <typename T>
void Fft<T>::operator()(const std::complex<T>* in, std::complex<T>* out) const {
    thread_local AlignedVector<std::complex<T>> spare_in;
    thread_local AlignedVector<std::complex<T>> spare_out;
    if (in == out || !is_aligned(in)) {
        std::copy_n(in, size_, room_for(size_, spare_in));
        in = spare_in.data();
    }
    std::complex<T>* target = is_aligned(out) ? out : room_for(size_, spare_out);
    Fftw<T>::execute(static_cast<typename Fftw<T>::Plan>(plan_), as_fftw(in), as_fftw(target));
    if (target != out) {
        std::copy_n(target, size_, out);
    }
}

template class Fft<float>;
template class Fft<double>;

}  // namespace mmimo
