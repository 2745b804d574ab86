#include <algorithm>
#include <vector>

#include "lanes.hpp"
extern "C" {
#include "batch.h"
}

namespace {

using Single = Lanes<float>;
constexpr long CHUNK = 96;  // entries summed in single precision, and kept in the first-level cache
constexpr long SHARES = 64;

// Runs body(first, end, totals) over chunks of entries, and adds up the `width` totals in a fixed order.
template <class Body> void sum_over_chunks(void *result, int width, long entries, Body &&body) {
  const long chunks = (entries + CHUNK - 1) / CHUNK, shares = std::min(SHARES, chunks);
  std::vector<double> totals(shares * width);
#pragma omp parallel for
  for (long share = 0; share < shares; share++)
    for (long chunk = share * chunks / shares; chunk < (share + 1) * chunks / shares; chunk++)
      body(chunk * CHUNK, std::min(entries, (chunk + 1) * CHUNK), &totals[share * width]);
  auto sum = static_cast<double *>(result);
  std::fill_n(sum, width, 0.0);
  for (long share = 0; share < shares; share++)
    for (int i = 0; i < width; i++) sum[i] += totals[share * width + i];
}

INLINE void add_lanes(double *total, Single::Real sum) {
  for (int lane = 0; lane < PART<float>; lane++) total[lane] += sum[lane];
}

// Calls body(batch, vectors) with pointers of the precisions that `packing` names.
template <class Body> void with_precisions(const Packing &packing, const void *batch, const void *vectors, Body &&body) {
  auto with_batch = [&](auto *typed) {
    if (packing.vectors_are_double) body(typed, static_cast<double *>(const_cast<void *>(vectors)));
    else body(typed, static_cast<float *>(const_cast<void *>(vectors)));
  };
  if (packing.batch_is_double) with_batch(static_cast<double *>(const_cast<void *>(batch)));
  else with_batch(static_cast<float *>(const_cast<void *>(batch)));
}

template <bool TO_BATCH, class T, class U> void transpose(T *batch, U *vectors, const Packing p) {
  auto order = static_cast<const int32_t *>(p.order);
  const long reals = 2L * p.components;
  constexpr long AHEAD = 8;
#pragma omp parallel for
  for (long site = 0; site < p.sites; site++) {
    T *lanes = batch + site * reals * LANES<T>;
    if (TO_BATCH && p.vectors < LANES<T>) std::fill_n(lanes, reals * LANES<T>, T(0));
    for (int lane = 0; lane < p.vectors; lane++) {
      U *plain = vectors + (lane * p.sites + order[site]) * reals;
      const U *ahead = vectors + (lane * p.sites + order[std::min(site + AHEAD, p.sites - 1)]) * reals;
      for (long i = 0; i < reals; i += LANES<U>) prefetch(ahead + i);
      _Pragma("GCC unroll 8") for (long i = 0; i < reals; i++)
        if constexpr (TO_BATCH) lanes[i * LANES<T> + lane] = plain[i];
        else plain[i] = lanes[i * LANES<T> + lane];
    }
  }
}

}  // namespace

void lane_dots(void *dots, const void *basis, int count, const void *x, long entries) {
  sum_over_chunks(dots, count * ENTRY<float>, entries, [&](long first, long end, double *totals) {
    for (int j = 0; j < count; j++)
      for (int part = 0; part < LANES<float>; part += PART<float>) {
        Single sum = {};
        for (long i = first; i < end; i++) {
          const Single left = Single::load(static_cast<const float *>(basis) + part, j * entries + i);
          sum.add_product<true>(left.re, left.im, Single::load(static_cast<const float *>(x) + part, i));
        }
        add_lanes(totals + j * ENTRY<float> + part, sum.re);
        add_lanes(totals + j * ENTRY<float> + LANES<float> + part, sum.im);
      }
  });
}

void lane_combine(void *out, void *norms, const void *start, const void *basis, const void *factors, int count,
                  long entries) {
  sum_over_chunks(norms, LANES<float>, entries, [&](long first, long end, double *totals) {
    for (int part = 0; part < LANES<float>; part += PART<float>) {
      Single::Real norm = {};
      for (long i = first; i < end; i++) {
        Single sum = start ? Single::load(static_cast<const float *>(start) + part, i) : Single{};
        for (int j = 0; j < count; j++) {
          const Single factor = Single::load(static_cast<const float *>(factors) + part, j);
          sum.add_product(factor.re, factor.im, Single::load(static_cast<const float *>(basis) + part, j * entries + i));
        }
        sum.store(static_cast<float *>(out) + part, i);
        norm += sum.re * sum.re + sum.im * sum.im;
      }
      add_lanes(totals + part, norm);
    }
  });
}

void narrow(void *single, void *norms, const void *wide, const void *factors, int first_lane, long entries) {
  constexpr int N = LANES<double>;
  sum_over_chunks(norms, N, entries, [&](long first, long end, double *totals) {
    for (long i = 2 * first; i < 2 * end; i++)
#pragma omp simd
      for (int lane = 0; lane < N; lane++) {
        const double value = static_cast<const double *>(wide)[i * N + lane];
        totals[lane] += value * value;
        static_cast<float *>(single)[2 * N * i + first_lane + lane] = static_cast<const double *>(factors)[lane] * value;
      }
  });
}

void widen(void *wide, const void *single, const void *factors, int first_lane, long entries) {
  constexpr int N = LANES<double>;
#pragma omp parallel for
  for (long i = 0; i < 2 * entries; i++)
#pragma omp simd
    for (int lane = 0; lane < N; lane++)
      static_cast<double *>(wide)[i * N + lane] +=
          static_cast<const double *>(factors)[lane] * static_cast<const float *>(single)[2 * N * i + first_lane + lane];
}

void pack(void *batch, const void *vectors, const Packing *packing) {
  with_precisions(*packing, batch, vectors, [&](auto *to, auto *from) { transpose<true>(to, from, *packing); });
}

void unpack(void *vectors, const void *batch, const Packing *packing) {
  with_precisions(*packing, batch, vectors, [&](auto *from, auto *to) { transpose<false>(from, to, *packing); });
}
