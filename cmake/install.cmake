# A wheel's root is its site folder. Elsewhere, follow the layout of the Python we build for.
if(SKBUILD)
  set(site .)
  set(data "${SKBUILD_DATA_DIR}/share")
else()
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "
import os, site, sys
prefix = os.path.join(os.path.abspath(sys.argv[1]), '')
known = [folder[len(prefix):] for folder in site.getsitepackages() if folder.startswith(prefix)]
known = [folder for folder in known if folder.startswith('lib')]
print(known[0] if known else 'lib/python%d.%d/site-packages' % sys.version_info[:2])"
            "${CMAKE_INSTALL_PREFIX}"
    OUTPUT_VARIABLE default_site OUTPUT_STRIP_TRAILING_WHITESPACE)
  set(GR_PYTHON_DIR "" CACHE STRING "Where the Python packages go, relative to the prefix")
  if(GR_PYTHON_DIR)
    set(site "${GR_PYTHON_DIR}")
  else()
    set(site "${default_site}")
  endif()
  set(data share)
  configure_file(apps/mmimo.in mmimo @ONLY)
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/mmimo" DESTINATION bin)
endif()

install(DIRECTORY python/mmimo python/gnuradio python/gnuradio-stubs DESTINATION "${site}"
        FILES_MATCHING PATTERN "*.py" PATTERN "*.pyi"
        PATTERN "py.typed" PATTERN "__pycache__" EXCLUDE)
install(TARGETS _kernel LIBRARY DESTINATION "${site}/mmimo")

# The copy in the package is the one that `mmimo doctor --fix` shows to GRC.
# The folders are flat, so that an upgrade replaces the files of the release before it.
file(GLOB_RECURSE descriptions CONFIGURE_DEPENDS grc/*.yml)
foreach(folder "${site}/mmimo/grc" "${data}/gnuradio/grc/blocks")
  install(FILES ${descriptions} DESTINATION "${folder}")
endforeach()
install(DIRECTORY apps/ DESTINATION "${data}/gnuradio/examples/mmimo"
        FILES_MATCHING PATTERN "*.grc" PATTERN "__pycache__" EXCLUDE)
