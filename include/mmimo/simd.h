#pragma once

#include <string>
#include <vector>

namespace mmimo {

/// The SIMD paths that this build has and this CPU runs, best first. The last is the portable one.
std::vector<std::string> simd_paths();

/// The path in use.
std::string simd_path();

/// Switches every kernel to one of simd_paths(). No kernel may be running.
void use_simd_path(const std::string& name);

}  // namespace mmimo
