# Makes the target mmimo_fftw. A private, static FFTW is best: the shared one has a single planner
# for the process, and the plans that GNU Radio has timed there would change how ours round.
include(CheckCXXSourceCompiles)

find_path(FFTW_INCLUDE_DIR fftw3.h)
foreach(name fftw3f fftw3)
  find_library(${name}_static "lib${name}.a")
  find_library(${name}_shared ${name})
  find_library(${name}_threads ${name}_threads)
endforeach()

function(check_static_fftw)
  # Only position-independent code can go into the kernel.
  set(CMAKE_REQUIRED_INCLUDES "${FFTW_INCLUDE_DIR}")
  set(CMAKE_REQUIRED_FLAGS -fPIC)
  set(CMAKE_REQUIRED_LINK_OPTIONS -shared LINKER:--exclude-libs,ALL)
  set(CMAKE_REQUIRED_LIBRARIES "${fftw3f_static}" "${fftw3_static}")
  check_cxx_source_compiles("#include <fftw3.h>
    int main() { return !fftwf_plan_dft_1d(1, 0, 0, 1, 0) || !fftw_plan_dft_1d(1, 0, 0, 1, 0); }"
    MMIMO_STATIC_FFTW)
endfunction()

if(FFTW_INCLUDE_DIR AND fftw3f_static AND fftw3_static)
  check_static_fftw()
endif()

add_library(mmimo_fftw INTERFACE)
if(MMIMO_STATIC_FFTW)
  target_link_libraries(mmimo_fftw INTERFACE "${fftw3f_static}" "${fftw3_static}")
  target_link_options(mmimo_fftw INTERFACE LINKER:--exclude-libs,ALL)
elseif(FFTW_INCLUDE_DIR AND fftw3f_shared AND fftw3_shared AND fftw3f_threads AND fftw3_threads)
  message(STATUS "No static FFTW can be linked, so the kernel shares FFTW with GNU Radio")
  target_link_libraries(mmimo_fftw INTERFACE
    "${fftw3f_threads}" "${fftw3_threads}" "${fftw3f_shared}" "${fftw3_shared}")
  target_compile_definitions(mmimo_fftw INTERFACE MMIMO_SHARED_FFTW)
else()
  message(FATAL_ERROR "The kernel needs FFTW 3.3.5 or later, in single and double precision. "
                      "On Debian: sudo apt install libfftw3-dev")
endif()
target_include_directories(mmimo_fftw SYSTEM INTERFACE "${FFTW_INCLUDE_DIR}")
