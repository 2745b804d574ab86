#include "philox.hpp"
extern "C" {
#include "random.h"
}

void random_words(void *words_, const void *key_, const void *index_, long sites, int blocks) {
  auto words = static_cast<std::array<uint32_t, 4> *>(words_);
  auto key = static_cast<const uint32_t *>(key_);
  auto index = static_cast<const uint64_t *>(index_);
#pragma omp parallel for
  for (long site = 0; site < sites; site++)
    for (int block = 0; block < blocks; block++)
      words[site * blocks + block] =
          philox({uint32_t(index[site]), uint32_t(index[site] >> 32), uint32_t(block), key[2]}, key[0], key[1]);
}
