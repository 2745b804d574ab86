cmake_minimum_required(VERSION 3.18)
project(lqcd_trace_core LANGUAGES CXX)

find_package(OpenMP)
file(GLOB sources CONFIGURE_DEPENDS lqcd_trace/kernels/*.cpp)

# A generated field must have the same bits on every processor, so nothing here may be fused. GCC's
# vectoriser fuses complex products even where contraction is off.
file(GLOB reproducible lqcd_trace/kernels/su3_*.cpp)
set_source_files_properties(${reproducible} PROPERTIES COMPILE_OPTIONS
  "-O3;-ffp-contract=off;-fno-tree-vectorize;-fno-math-errno")

# One source, one library for each instruction set; kernels/library.py chooses at import.
function(add_core name)
  add_library(core_${name} MODULE ${sources})
  set_target_properties(core_${name} PROPERTIES PREFIX "" SUFFIX ".so" CXX_STANDARD 17)
  target_compile_options(core_${name} PRIVATE -O2 -ffp-contract=fast -Wall -Wno-psabi ${ARGN})
  if(OpenMP_CXX_FOUND)
    target_link_libraries(core_${name} PRIVATE OpenMP::OpenMP_CXX)
  endif()
  install(TARGETS core_${name} DESTINATION lqcd_trace/kernels)
endfunction()

add_core(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_core(avx2 -mavx2 -mfma)
  add_core(avx512 -mavx512f -mavx512dq -mavx512vl -mfma)
endif()
