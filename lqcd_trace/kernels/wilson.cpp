// The Wilson-clover stencil. A site's spinors come from memory, so its arithmetic is interleaved with prefetches
// for the next site. The sums are taken two spins at a time, which is what fits the registers.
#include <algorithm>
#include <cstdlib>

#include "lanes.hpp"
extern "C" {
#include "stencil.h"
}

#define ROLLED _Pragma("GCC unroll 1")

namespace {

template <class T> constexpr long SPIN = 3 * ENTRY<T>;
template <class T> constexpr long HALF = 2 * SPIN<T>;
template <class T> constexpr long SPINOR = 4 * SPIN<T>;

// Row `spin` (0 or 1) of 1 -+ g_mu is 1 on the diagonal and a phase in column 2 + partner. The phase is
// SIGN[direction][spin], times i for x and z.
constexpr int partner(int direction, int spin) { return direction < 4 ? 1 - spin : spin; }
template <class T> constexpr T SIGN[8][2] = {{-1, -1}, {1, 1}, {1, -1}, {-1, 1}, {-1, 1}, {1, -1}, {-1, -1}, {1, 1}};

template <bool IMAGINARY, class T> INLINE void add_phase_times(Lanes<T> &sum, T sign, const Lanes<T> &x) {
  if constexpr (IMAGINARY) {
    sum.re -= sign * x.im;
    sum.im += sign * x.re;
  } else {
    sum.add_scaled(sign, x);
  }
}

template <bool IMAGINARY, class T> INLINE Lanes<T> project(const T *upper, const T *lower, T sign, int colour) {
  Lanes<T> half = Lanes<T>::load(upper, colour);
  add_phase_times<IMAGINARY>(half, sign, Lanes<T>::load(lower, colour));
  return half;
}

// Adds one row of the projector times link times neighbour to the two spins that it reaches. On the way it
// prefetches six lines of `ahead` and three of `local`.
template <bool IMAGINARY, class T>
INLINE void add_hop(Lanes<T> *upper_sum, Lanes<T> *lower_sum, const T *link, const T *upper, const T *lower,
                    T sign, const T *ahead, const T *local) {
  Lanes<T> half[3];
  UNROLL for (int c = 0; c < 3; c++) half[c] = project<IMAGINARY>(upper, lower, sign, c);
  UNROLL for (int row = 0; row < 3; row++) {
    const T *u = link + 6 * row;
    prefetch_lines<2>(ahead + row * ENTRY<T>);
    prefetch_lines<1>(local + row * LANES<T>);
    Lanes<T> moved = half[0] * u[0];
    moved.re -= u[1] * half[0].im;
    moved.im += u[1] * half[0].re;
    moved.add_product(u[2], u[3], half[1]);
    moved.add_product(u[4], u[5], half[2]);
    upper_sum[row].re += moved.re;
    upper_sum[row].im += moved.im;
    add_phase_times<IMAGINARY>(lower_sum[row], IMAGINARY ? -sign : sign, moved);
  }
}

template <class T> INLINE void add_hermitian_product(Lanes<T> *sum, const T *block, const Lanes<T> *x) {
  const T *entry = block + 6;
  UNROLL for (int row = 0; row < 6; row++) {
    sum[row].add_scaled(block[row], x[row]);
    UNROLL for (int column = 0; column < row; column++, entry += 2) {
      sum[row].add_product(entry[0], entry[1], x[column]);
      sum[column].template add_product<true>(entry[0], entry[1], x[row]);
    }
  }
}

// The local terms for one chirality; `at` is its offset in out, y and z.
template <bool INVERT, class T>
INLINE void finish(const Pass &p, const Lanes<T> *hops, const T *block, long at, T gamma) {
  auto y = static_cast<const T *>(p.y), z = static_cast<const T *>(p.z);
  Lanes<T> sum[6], other[6] = {};
  UNROLL for (int i = 0; i < 6; i++) sum[i] = hops[i];
  if (!INVERT && y) {
    UNROLL for (int i = 0; i < 6; i++) other[i] = Lanes<T>::load(y + at, i);
    add_hermitian_product(sum, block, other);
  }
  UNROLL for (int i = 0; i < 6; i++) sum[i] = sum[i] * gamma;
  if (z) UNROLL for (int i = 0; i < 6; i++) sum[i].add_scaled(T(p.beta), Lanes<T>::load(z + at, i));
  if (INVERT) {
    if (y) UNROLL for (int i = 0; i < 6; i++) other[i] = Lanes<T>::load(y + at, i) * T(p.alpha);
    add_hermitian_product(other, block, sum);
  }
  UNROLL for (int i = 0; i < 6; i++) (INVERT ? other : sum)[i].store(static_cast<T *>(p.out) + at, i);
}

// Of a site's two neighbours along an axis, the one that is less likely to be in the cache. A tile is swept
// along t, so that is the one ahead in t, and otherwise the one that lies farther from it in memory.
INLINE long colder_neighbour(const int32_t *neighbours, int axis) {
  const int32_t forward = neighbours[2 * axis], backward = neighbours[2 * axis + 1], later = neighbours[6];
  return axis == 3 || std::abs(forward - later) > std::abs(backward - later) ? forward : backward;
}

template <bool INVERT, class T> void wilson_pass(const Pass p) {
  alignas(LINE_BYTES) static const T zeros[HALF<T>] = {};
  auto sites = static_cast<const int32_t *>(p.sites), neighbours = static_cast<const int32_t *>(p.neighbours);
  auto in = static_cast<const T *>(p.in), halo = static_cast<const T *>(p.halo);
  auto links = static_cast<const T *>(p.links), blocks = static_cast<const T *>(p.diagonal);
  const T *local_fields[2] = {static_cast<const T *>(p.out),
                              static_cast<const T *>(p.z && p.z != p.out ? p.z : p.y ? p.y : p.out)};
#pragma omp parallel for firstprivate(p, local_fields)
  for (long i = 0; i < p.count; i++) {
    const long site = sites[i], next = sites[std::min(i + 1, p.count - 1)];
    const T *uppers[8], *lowers[8], *ahead[4];
    ROLLED for (int d = 0; d < 8; d++) {
      const long from = neighbours[8 * site + d];
      // The halo is already projected, so its lower spins are zeros.
      uppers[d] = from >= 0 ? in + (from - p.first_in) * SPINOR<T> : halo + ~from * HALF<T>;
      lowers[d] = from >= 0 ? uppers[d] + HALF<T> : zeros;
      if (!(p.directions >> d & 1)) uppers[d] = lowers[d] = zeros;
    }
    UNROLL for (int axis = 0; axis < 4; axis++)
      ahead[axis] = in + std::max(colder_neighbour(neighbours + 8 * next, axis) - p.first_in, 0L) * SPINOR<T>;

    ROLLED for (int part = 0; part < LANES<T>; part += PART<T>) {
      Lanes<T> hops[12];
      UNROLL for (int k = 0; k < 12; k++) hops[k] = Lanes<T>{};
      // A group is one row of the projectors of x and y, or of z and t.
      if (in) ROLLED for (int group = 0; group < 4; group++) {
        const int first = group / 2 * 4, spin = group % 2, lower = partner(first, spin);
        Lanes<T> upper_sum[3], lower_sum[3];
        UNROLL for (int c = 0; c < 3; c++) upper_sum[c] = hops[3 * spin + c], lower_sum[c] = hops[6 + 3 * lower + c];
        ROLLED for (int backward = 0; backward < 2; backward++) {
          const int step = 2 * group + backward;
          prefetch_lines<sizeof(T) / 2>(links + (8 * next + step) * 18);
          prefetch_lines<sizeof(T) / 4>(blocks + (8 * next + step) * 9);
          for_each_constant<2>(LAMBDA(auto second) {
            const int d = first + 2 * second + backward;
            add_hop<second == 0>(upper_sum, lower_sum, links + (8 * site + d) * 18, uppers[d] + spin * SPIN<T> + part,
                                 lowers[d] + lower * SPIN<T> + part, SIGN<T>[d][spin],
                                 ahead[d / 2] + (2 * spin + backward) * SPIN<T>,
                                 local_fields[second] + (next - p.first_out) * SPINOR<T> + 3 * step * LANES<T>);
          });
        }
        UNROLL for (int c = 0; c < 3; c++) hops[3 * spin + c] = upper_sum[c], hops[6 + 3 * lower + c] = lower_sum[c];
      }
      ROLLED for (int chirality = 0; chirality < 2; chirality++)
        finish<INVERT>(p, hops + 6 * chirality, blocks + 72 * site + 36 * chirality,
                       (site - p.first_out) * SPINOR<T> + chirality * HALF<T> + part,
                       T(chirality && p.mode == G5_DIAGONAL ? -p.gamma : p.gamma));
    }
  }
}

template <class T>
void wilson_face(void *out, const void *in, long first_in, const void *sites, long count, int direction) {
#pragma omp parallel for
  for (long i = 0; i < count; i++) {
    auto spinor = static_cast<const T *>(in) + (static_cast<const int32_t *>(sites)[i] - first_in) * SPINOR<T>;
    for (int spin = 0; spin < 2; spin++)
      for (int part = 0; part < LANES<T>; part += PART<T>) {
        const T *upper = spinor + spin * SPIN<T> + part;
        const T *lower = spinor + (2 + partner(direction, spin)) * SPIN<T> + part;
        const T sign = SIGN<T>[direction][spin];
        UNROLL for (int c = 0; c < 3; c++)
          (direction & 2 ? project<false>(upper, lower, sign, c) : project<true>(upper, lower, sign, c))
              .store(static_cast<T *>(out) + part, 6 * i + 3 * spin + c);
      }
  }
}

}  // namespace

void wilson_pass_single(const Pass *pass) {
  (pass->mode == INVERSE ? wilson_pass<true, float> : wilson_pass<false, float>)(*pass);
}
void wilson_pass_double(const Pass *pass) {
  (pass->mode == INVERSE ? wilson_pass<true, double> : wilson_pass<false, double>)(*pass);
}

void wilson_face_single(void *out, const void *in, long first_in, const void *sites, long count, int direction) {
  wilson_face<float>(out, in, first_in, sites, count, direction);
}
void wilson_face_double(void *out, const void *in, long first_in, const void *sites, long count, int direction) {
  wilson_face<double>(out, in, first_in, sites, count, direction);
}
