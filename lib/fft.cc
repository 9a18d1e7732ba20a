#include "mmimo/fft.h"

#include <fftw3.h>
#include <pthread.h>

#include <algorithm>
#include <array>
#include <climits>
#include <map>
#include <mutex>
#include <numeric>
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

using Sizes = std::array<std::size_t, 3>;

/// `make` is given FFTW's sign, and is called once in a process for these sizes and direction.
template <typename Make>
void* cached_plan(Sizes sizes, FftDirection direction, Make make) {
    using Plans = std::map<std::pair<Sizes, FftDirection>, void*>;
    // Workers make handles all the time, and must not queue for them.
    thread_local Plans own_plans;
    void*& own = own_plans[{sizes, direction}];
    if (own != nullptr) {
        return own;
    }
    const double points = std::accumulate(
        sizes.begin(), sizes.end(), 1.0,
        [](double product, std::size_t size) { return product * static_cast<double>(size); });
    if (points == 0 || points > INT_MAX) {
        throw std::invalid_argument("an FFT must have 1 to 2^31 - 1 points");
    }
    const std::lock_guard lock(planner);
    // Never freed: other threads may still transform while the process exits.
    static auto& plans = *new Plans;
    void*& plan = plans[{sizes, direction}];
    if (plan == nullptr) {
        plan = make(direction == FftDirection::kForward ? FFTW_FORWARD : FFTW_BACKWARD);
    }
    return own = plan;
}

}  // namespace

template <typename T>
Fft<T>::Fft(std::size_t size, FftDirection direction)
    : size_(size), plan_(cached_plan({size, 1, 1}, direction, [&](int sign) {
          const AlignedVector<std::complex<T>> in(size);
          const AlignedVector<std::complex<T>> out(size);
          return Fftw<T>::plan(static_cast<int>(size), as_fftw(in.data()), as_fftw(out.data()),
                               sign, FFTW_ESTIMATE | FFTW_PRESERVE_INPUT);
      })) {}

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

PlanarFft::PlanarFft(std::size_t first, std::size_t second, std::size_t width,
                     FftDirection direction)
    : plan_(cached_plan({first, second, width}, direction, [&](int sign) {
          const AlignedVector<std::complex<float>> values(first * second * width);
          const auto axis = [](std::size_t length, std::size_t stride) {
              return fftwf_iodim{static_cast<int>(length), static_cast<int>(stride),
                                 static_cast<int>(stride)};
          };
          const fftwf_iodim axes[] = {axis(first, second * width), axis(second, width)};
          const fftwf_iodim repeats = axis(width, 1);
          auto* data = as_fftw(values.data());
          return fftwf_plan_guru_dft(2, axes, 1, &repeats, data, data, sign, FFTW_ESTIMATE);
      })) {}

void PlanarFft::operator()(std::complex<float>* values) const {
    fftwf_execute_dft(static_cast<fftwf_plan>(plan_), as_fftw(values), as_fftw(values));
}

template class Fft<float>;
template class Fft<double>;

}  // namespace mmimo
