cmake_minimum_required(VERSION 3.18)
project(gr-mmimo LANGUAGES CXX)

option(MMIMO_WERROR "Treat compiler warnings as errors" OFF)
option(MMIMO_SANITIZE "Build the kernel with AddressSanitizer and UBSan" OFF)
set(MMIMO_KERNEL_DIR "" CACHE PATH "Where the build leaves the kernel module")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

include(cmake/dependencies.cmake)
include(cmake/fftw.cmake)

file(GLOB kernel_sources CONFIGURE_DEPENDS lib/*.cc)
file(GLOB binding_sources CONFIGURE_DEPENDS lib/bindings/*.cc)
pybind11_add_module(_kernel MODULE NO_EXTRAS ${kernel_sources})
target_include_directories(_kernel PRIVATE include lib)
target_link_libraries(_kernel PRIVATE Eigen3::Eigen hwy::hwy mmimo_fftw Threads::Threads)
# Scalable vectors cannot sit in arrays, which the register tiles need. ARM uses NEON.
target_compile_definitions(_kernel PRIVATE
  "HWY_DISABLED_TARGETS=(HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV|HWY_SSSE3|HWY_AVX3_DL)"
  EIGEN_DONT_PARALLELIZE)
target_compile_options(_kernel PRIVATE -Wall -Wextra -fno-math-errno)
# The bindings only check arguments. Optimising them, or reading pybind11 once for each, would
# double the build time.
list(TRANSFORM binding_sources REPLACE "(.+)" "#include \"\\1\"" OUTPUT_VARIABLE includes)
string(REPLACE "${CMAKE_CURRENT_SOURCE_DIR}/lib/" "" includes "${includes}")
list(JOIN includes "\n" includes)
file(CONFIGURE OUTPUT bindings.cc CONTENT "${includes}\n")
target_sources(_kernel PRIVATE "${CMAKE_CURRENT_BINARY_DIR}/bindings.cc")
set_source_files_properties("${CMAKE_CURRENT_BINARY_DIR}/bindings.cc" PROPERTIES COMPILE_OPTIONS -O1)

if(MMIMO_WERROR)
  target_compile_options(_kernel PRIVATE -Werror)
endif()
if(MMIMO_SANITIZE)
  target_compile_options(_kernel PRIVATE
    -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
    # Checks as calls compile several times as fast.
    $<$<CXX_COMPILER_ID:GNU>:--param=asan-instrumentation-with-call-threshold=0>)
  target_link_options(_kernel PRIVATE -fsanitize=address,undefined)
endif()
if(MMIMO_KERNEL_DIR)
  set_target_properties(_kernel PROPERTIES LIBRARY_OUTPUT_DIRECTORY "${MMIMO_KERNEL_DIR}")
endif()

include(cmake/install.cmake)
