# GNU Radio serves one Python, and the first on PATH may be another.
if(NOT SKBUILD AND NOT Python_EXECUTABLE)
  function(imports_gnuradio result candidate)
    execute_process(COMMAND "${candidate}" -c "import gnuradio.gr"
                    RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
    if(failed)
      set(${result} FALSE PARENT_SCOPE)
    endif()
  endfunction()
  string(REPLACE ":" ";" folders "$ENV{PATH}:/usr/bin")
  foreach(folder IN LISTS folders)
    set(usable TRUE)
    imports_gnuradio(usable "${folder}/python3")
    if(usable)
      set(Python_EXECUTABLE "${folder}/python3" CACHE FILEPATH "The Python to build for")
      break()
    endif()
  endforeach()
endif()

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)
find_package(pybind11 2.10 CONFIG QUIET)
find_package(Eigen3 NO_MODULE QUIET)
find_package(hwy CONFIG QUIET)
if(NOT (pybind11_FOUND AND Eigen3_FOUND AND hwy_FOUND))
  message(FATAL_ERROR "The kernel needs pybind11 2.10, Eigen 3.4 and Highway 1.0, or later. "
                      "On Debian: sudo apt install pybind11-dev libeigen3-dev libhwy-dev")
endif()

execute_process(COMMAND "${Python_EXECUTABLE}" -c "import numpy; print(numpy.__version__)"
                OUTPUT_VARIABLE numpy_version OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(numpy_version VERSION_GREATER_EQUAL 2 AND pybind11_VERSION VERSION_LESS 2.12)
  message(FATAL_ERROR "pybind11 ${pybind11_VERSION} returns wrong arrays under NumPy "
                      "${numpy_version}. Use pybind11 2.12 or later, or install with pip.")
endif()
