extern "C" {
#include "machine.h"
}

#ifdef _OPENMP
#include <omp.h>
void set_threads(int count) { omp_set_num_threads(count); }
int threads() { return omp_get_max_threads(); }
#else
void set_threads(int) {}
int threads() { return 1; }
#endif

int missing_instruction_sets() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) return 0;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 1;
#endif
  return 2;
}
