#include "lanes.hpp"
extern "C" {
#include "stencil.h"
}

namespace {

// Row `spin` (0 or 1) of 1 -+ g_mu is 1 on the diagonal and i^power in the column `partner`.
constexpr int partner(int direction, int spin) { return direction < 4 ? 3 - spin : 2 + spin; }
constexpr int power(int direction, int spin) {
  constexpr int of_gamma[4][2] = {{1, 1}, {2, 0}, {1, 3}, {0, 0}};
  return (of_gamma[direction / 2][spin] + (direction % 2 ? 0 : 2)) % 4;
}

template <int DIRECTION, int SPIN, class T> INLINE Lanes<T> project(const T *spinor, int colour) {
  return Lanes<T>::load(spinor, 3 * SPIN + colour)
      .template plus_rotated<power(DIRECTION, SPIN)>(Lanes<T>::load(spinor, 3 * partner(DIRECTION, SPIN) + colour));
}

template <int DIRECTION, bool FROM_HALO, class T> INLINE void add_hop(Lanes<T> *sum, const T *link, const T *source) {
  for_each_constant<2>(LAMBDA(auto spin) {
    Lanes<T> half[3];
    UNROLL for (int c = 0; c < 3; c++)
      half[c] = FROM_HALO ? Lanes<T>::load(source, 3 * spin + c) : project<DIRECTION, spin>(source, c);
    UNROLL for (int row = 0; row < 3; row++) {
      const T *u = link + 6 * row;
      Lanes<T> moved = half[0] * u[0];
      moved.re -= u[1] * half[0].im;
      moved.im += u[1] * half[0].re;
      moved.add_product(u[2], u[3], half[1]);
      moved.add_product(u[4], u[5], half[2]);
      Lanes<T> &upper = sum[3 * spin + row], &lower = sum[3 * partner(DIRECTION, spin) + row];
      upper = upper.template plus_rotated<0>(moved);
      lower = lower.template plus_rotated<4 - power(DIRECTION, spin)>(moved);
    }
  });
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
template <class T> INLINE void finish(const Pass &p, Lanes<T> *sum, const T *block, long at, T gamma) {
  auto y = static_cast<const T *>(p.y), z = static_cast<const T *>(p.z);
  Lanes<T> other[6] = {};
  if (p.mode != INVERSE && y) {
    UNROLL for (int i = 0; i < 6; i++) other[i] = Lanes<T>::load(y + at, i);
    add_hermitian_product(sum, block, other);
  }
  UNROLL for (int i = 0; i < 6; i++) sum[i] = sum[i] * gamma;
  if (z) UNROLL for (int i = 0; i < 6; i++) sum[i].add_scaled(T(p.beta), Lanes<T>::load(z + at, i));
  if (p.mode == INVERSE) {
    if (y) UNROLL for (int i = 0; i < 6; i++) other[i] = Lanes<T>::load(y + at, i) * T(p.alpha);
    add_hermitian_product(other, block, sum);
    UNROLL for (int i = 0; i < 6; i++) sum[i] = other[i];
  }
  UNROLL for (int i = 0; i < 6; i++) sum[i].store(static_cast<T *>(p.out) + at, i);
}

template <class T> void wilson_pass(const Pass p) {
  auto sites = static_cast<const int32_t *>(p.sites);
  auto in = static_cast<const T *>(p.in), halo = static_cast<const T *>(p.halo);
  const int directions = in ? p.directions : 0;
#pragma omp parallel for firstprivate(p)
  for (long i = 0; i < p.count; i++) {
    const long site = sites[i];
    auto neighbours = static_cast<const int32_t *>(p.neighbours) + 8 * site;
    auto links = static_cast<const T *>(p.links) + 8 * 18 * site;
    auto blocks = static_cast<const T *>(p.diagonal) + 72 * site;
    for (int part = 0; part < LANES<T>; part += PART<T>) {
      Lanes<T> sum[12] = {};
      for_each_constant<8>(LAMBDA(auto direction) {
        if (!(directions >> direction & 1)) return;
        const long from = neighbours[direction];
        if (__builtin_expect(from >= 0, 1))
          add_hop<direction, false>(sum, links + 18 * direction, in + (from - p.first_in) * 12 * ENTRY<T> + part);
        else
          add_hop<direction, true>(sum, links + 18 * direction, halo + ~from * 6 * ENTRY<T> + part);
      });
      const long at = (site - p.first_out) * 12 * ENTRY<T> + part;
      finish(p, sum, blocks, at, T(p.gamma));
      finish(p, sum + 6, blocks + 36, at + 6 * ENTRY<T>, T(p.mode == G5_DIAGONAL ? -p.gamma : p.gamma));
    }
  }
}

template <class T> void wilson_face(void *out, const void *in, long first_in, const void *sites, long count, int wanted) {
  for_each_constant<8>([&](auto direction) {
    if (direction != wanted) return;
#pragma omp parallel for
    for (long i = 0; i < count; i++) {
      auto spinor = static_cast<const T *>(in) + (static_cast<const int32_t *>(sites)[i] - first_in) * 12 * ENTRY<T>;
      for (int part = 0; part < LANES<T>; part += PART<T>)
        UNROLL for (int c = 0; c < 3; c++) {
          project<decltype(direction)::value, 0>(spinor + part, c).store(static_cast<T *>(out) + part, 6 * i + c);
          project<decltype(direction)::value, 1>(spinor + part, c).store(static_cast<T *>(out) + part, 6 * i + 3 + c);
        }
    }
  });
}

}  // namespace

void wilson_pass_single(const Pass *pass) { wilson_pass<float>(*pass); }
void wilson_pass_double(const Pass *pass) { wilson_pass<double>(*pass); }

void wilson_face_single(void *out, const void *in, long first_in, const void *sites, long count, int direction) {
  wilson_face<float>(out, in, first_in, sites, count, direction);
}
void wilson_face_double(void *out, const void *in, long first_in, const void *sites, long count, int direction) {
  wilson_face<double>(out, in, first_in, sites, count, direction);
}
