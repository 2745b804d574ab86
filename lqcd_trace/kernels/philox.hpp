// Philox-4x32-10 (Salmon, Moraes, Dror and Shaw, SC11): random words as a pure function of key and counter.
#pragma once
#include <array>
#include <cstdint>

inline std::array<uint32_t, 4> philox(std::array<uint32_t, 4> counter, uint32_t key0, uint32_t key1) {
  for (int round = 0; round < 10; round++) {
    uint64_t low = uint64_t{0xD2511F53} * counter[0], high = uint64_t{0xCD9E8D57} * counter[2];
    counter = {uint32_t(high >> 32) ^ counter[1] ^ key0, uint32_t(high),
               uint32_t(low >> 32) ^ counter[3] ^ key1, uint32_t(low)};
    key0 += 0x9E3779B9;
    key1 += 0xBB67AE85;
  }
  return counter;
}
