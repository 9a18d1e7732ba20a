#include "mmimo/simd.h"

#include <cstdint>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace mmimo::HWY_NAMESPACE {
std::int64_t Target() { return HWY_TARGET; }
}  // namespace mmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace mmimo {
namespace {

const std::vector<std::int64_t>& targets() {
    static const std::vector<std::int64_t> found = hwy::SupportedAndGeneratedTargets();
    return found;
}

std::string name_of(std::int64_t target) {
    if (target == HWY_SCALAR || target == HWY_EMU128) {
        return "portable";
    }
    return target == HWY_AVX3 ? "AVX-512" : hwy::TargetName(target);
}

}  // namespace

HWY_EXPORT(Target);

std::vector<std::string> simd_paths() {
    std::vector<std::string> names;
    for (const std::int64_t target : targets()) {
        names.push_back(name_of(target));
    }
    return names;
}

std::string simd_path() { return name_of(HWY_DYNAMIC_DISPATCH(Target)()); }

void use_simd_path(const std::string& name) {
    for (const std::int64_t target : targets()) {
        if (name_of(target) == name) {
            hwy::SetSupportedTargetsForTest(target);
            return;
        }
    }
    throw std::invalid_argument("this CPU has no SIMD path called " + name);
}

}  // namespace mmimo
#endif
