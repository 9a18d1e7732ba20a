#include "mmimo/crc_folding.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "crc_folding.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
namespace {
using std::size_t;

#if (HWY_ARCH_X86 && HWY_TARGET <= HWY_SSE4) || \
    (HWY_TARGET == HWY_NEON && defined(__ARM_FEATURE_AES))
namespace hn = hwy::HWY_NAMESPACE;

/// x^power modulo the CRC's polynomial, with its 33 bits in reverse order, as the CRC's are.
constexpr std::uint64_t remainder_of(size_t power) {
    constexpr std::uint32_t kPolynomial = 0xEDB88320;
    std::uint32_t bits = 1U << 31;
    for (size_t i = 0; i < power; ++i) {
        bits = (bits >> 1) ^ ((bits & 1U) != 0 ? kPolynomial : 0);
    }
    return std::uint64_t{bits} << 1;
}

/// The CRC starts from all ones, which is as if the first four bytes were inverted.
void invert_start(CrcResidue& bytes) {
    std::for_each(bytes.begin(), bytes.begin() + 4, [](std::uint8_t& byte) { byte = ~byte; });
}

size_t Fold(const std::uint8_t* message, size_t n_bytes, CrcResidue& residue) {
    constexpr size_t kBytes = sizeof residue;
    constexpr size_t kBlock = 16;
    constexpr size_t kBytesAhead = 2048;
    if (n_bytes < kBytes) {
        return 0;
    }
    const hn::Full128<std::uint8_t> bytes;
    const hn::Full128<std::uint64_t> words;
    // They move the two halves of a block one residue further on.
    constexpr std::uint64_t kShifts[] = {remainder_of(8 * kBytes + 32),
                                         remainder_of(8 * kBytes - 32)};
    const auto shifts = hn::LoadU(words, kShifts);
    std::copy_n(message, kBytes, residue.begin());
    invert_start(residue);
    hn::Vec<decltype(words)> sums[kBytes / kBlock];
    for (size_t i = 0; i < kBytes / kBlock; ++i) {
        sums[i] = hn::BitCast(words, hn::LoadU(bytes, residue.data() + i * kBlock));
    }
    size_t done = kBytes;
    for (; done + kBytes <= n_bytes; done += kBytes) {
        __builtin_prefetch(message + std::min(done + kBytesAhead, n_bytes));
#pragma GCC unroll 8
        for (size_t i = 0; i < kBytes / kBlock; ++i) {
            const auto next = hn::BitCast(words, hn::LoadU(bytes, message + done + i * kBlock));
            sums[i] = hn::CLMulLower(sums[i], shifts) ^ hn::CLMulUpper(sums[i], shifts) ^ next;
        }
    }
    for (size_t i = 0; i < kBytes / kBlock; ++i) {
        hn::StoreU(hn::BitCast(bytes, sums[i]), bytes, residue.data() + i * kBlock);
    }
    invert_start(residue);
    return done;
}
#else
size_t Fold(const std::uint8_t* /*message*/, size_t /*n_bytes*/, CrcResidue& /*residue*/) {
    return 0;
}
#endif

}  // namespace
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {

HWY_EXPORT(Fold);

std::size_t fold_crc(const std::uint8_t* message, std::size_t n_bytes, CrcResidue& residue) {
    return HWY_DYNAMIC_DISPATCH(Fold)(message, n_bytes, residue);
}

}  // namespace mmimo
#endif
