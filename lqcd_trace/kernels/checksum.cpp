#include <cstdint>
#include <cstring>
extern "C" {
#include "checksum.h"
}

// SplitMix64's step. It is one to one, so a change within a single word always changes the sum.
static inline uint64_t mix(uint64_t h) {
  h += 0x9E3779B97F4A7C15;
  h = (h ^ (h >> 30)) * 0xBF58476D1CE4E5B9;
  h = (h ^ (h >> 27)) * 0x94D049BB133111EB;
  return h ^ (h >> 31);
}

uint64_t sum_site_hashes(const void *words, int64_t width, const void *global_index, int64_t sites,
                         uint64_t seed) {
  uint64_t sum = 0;
#pragma omp parallel for reduction(+ : sum)
  for (int64_t site = 0; site < sites; site++) {
    uint64_t hash = mix(mix(seed) ^ ((const uint64_t *)global_index)[site]), word;
    for (int64_t k = 0; k < width; k++) {
      std::memcpy(&word, (const char *)words + 8 * (site * width + k), 8);
      hash = mix(hash ^ word);
    }
    sum += hash;
  }
  return sum;
}
