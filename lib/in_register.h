// Highway compiles this once for each SIMD path, so the guard flips with its toggle.
#if defined(MMIMO_IN_REGISTER_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MMIMO_IN_REGISTER_H
#undef MMIMO_IN_REGISTER_H
#else
#define MMIMO_IN_REGISTER_H
#endif

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {

/// A vector that was loaded, and is used several times. GCC would otherwise read it from memory
/// again for each use, and the loads would bound the loop instead of the arithmetic. Only AVX-512
/// is held to this: the narrower x86 paths have too few registers to spare.
template <typename Vector>
HWY_INLINE Vector in_register(Vector vector) {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3
    asm("" : "+v"(vector.raw));
#endif
    return vector;
}

}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
