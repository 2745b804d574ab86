// 3x3 complex matrices at several sites at once, and their staples.
//
// The gauge kernels use only +, -, *, / and sqrt, and CMakeLists.txt forbids fusing them. IEEE 754 then fixes
// every bit of the result, whatever the instruction set, so a generated field is the same on any node.
#pragma once
#include <algorithm>
#include <cstdint>
#ifdef __AVX2__
// GCC 12 warns of the values that its own intrinsics leave undefined on purpose.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#endif

#include "lanes.hpp"

namespace su3 {

constexpr int lanes = PART<double>;
using Real = double __attribute__((vector_size(8 * lanes)));
using Bits = int64_t __attribute__((vector_size(8 * lanes)));

inline Real square_root(Real x) {
  for (int l = 0; l < lanes; l++) x[l] = __builtin_sqrt(x[l]);
  return x;
}

struct Complex {
  Real re, im;
};

inline Complex conj(Complex a) { return {a.re, -a.im}; }
inline Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
inline Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
inline Complex operator*(Complex a, Real b) { return {a.re * b, a.im * b}; }
inline Complex operator*(Complex a, Complex b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
inline Real norm(Complex a) { return a.re * a.re + a.im * a.im; }

struct Matrix {
  Complex at[3][3];
};

inline Matrix operator*(const Matrix &a, const Matrix &b) {
  Matrix c;
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++)
      c.at[i][j] = a.at[i][0] * b.at[0][j] + a.at[i][1] * b.at[1][j] + a.at[i][2] * b.at[2][j];
  return c;
}

inline void operator+=(Matrix &a, const Matrix &b) {
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) a.at[i][j] = a.at[i][j] + b.at[i][j];
}

// One matrix's place in an array for each lane.
struct Places {
  int64_t at[lanes];
};

// The positions first, first + 1, ... in a list of `count`; spare lanes repeat the last one.
inline Places consecutive(int64_t first, int64_t count) {
  Places places;
  for (int l = 0; l < lanes; l++) places.at[l] = std::min(first + l, count - 1);
  return places;
}

inline Places look_up(const int64_t *list, Places places) {
  for (int64_t &place : places.at) place = list[place];
  return places;
}

// The complex numbers at from[lane] + k. Loading them whole takes half the instructions of a plain loop.
inline Complex gather(const double *const *from, int k) {
#ifdef __AVX2__
  auto pair = [&](int l) { return _mm256_loadu2_m128d(from[l + 2] + k, from[l] + k); };
#endif
#ifdef __AVX512F__
  auto alternate = [&](int l) { return _mm512_insertf64x4(_mm512_castpd256_pd512(pair(l)), pair(l + 4), 1); };
  return {_mm512_unpacklo_pd(alternate(0), alternate(1)), _mm512_unpackhi_pd(alternate(0), alternate(1))};
#elif defined(__AVX2__)
  return {_mm256_unpacklo_pd(pair(0), pair(1)), _mm256_unpackhi_pd(pair(0), pair(1))};
#else
  return {Real{from[0][k], from[1][k]}, Real{from[0][k + 1], from[1][k + 1]}};
#endif
}

inline void store(double *matrices, const Places &places, const Matrix &m) {
  for (int l = 0; l < lanes; l++) {
    double *to = matrices + 18 * places.at[l];
    for (auto &row : m.at)
      for (auto &entry : row) *to++ = entry.re[l], *to++ = entry.im[l];
  }
}

// Links (4, sites, 3, 3) on a periodic box, x fastest.
class Links {
 public:
  Links(const double *links, const int64_t *extents) : links(links) {
    for (int mu = 0; mu < 4; mu++) strides[mu + 1] = strides[mu] * extents[mu];
  }

  template <bool adjoint = false>
  Matrix load(int mu, const Places &sites) const {
    const double *from[lanes];
    for (int l = 0; l < lanes; l++) from[l] = links + 18 * (mu * strides[4] + sites.at[l]);
    Matrix m;
    for (int i = 0; i < 3; i++)
      for (int j = 0; j < 3; j++) {
        Complex entry = gather(from, 6 * i + 2 * j);
        (adjoint ? m.at[j][i] : m.at[i][j]) = adjoint ? conj(entry) : entry;
      }
    return m;
  }

  // U_mu times the sum of the six paths back from x + mu to x: the plaquettes that hold this link.
  Matrix plaquettes(int mu, const Places &x) const {
    Steps along = steps(mu, x);
    Places ahead = moved(x, along.up);
    Matrix staples{};
    for (int nu = 0; nu < 4; nu++) {
      if (nu == mu) continue;
      Steps across = steps(nu, x);
      Places above = moved(x, across.up), below = moved(x, across.down);
      staples += load(nu, ahead) * load<true>(mu, above) * load<true>(nu, x);
      staples += load<true>(nu, moved(below, along.up)) * load<true>(mu, below) * load(nu, below);
    }
    return load(mu, x) * staples;
  }

 private:
  struct Steps {
    Places up, down;
  };

  Steps steps(int mu, const Places &x) const {
    Steps steps;
    int64_t wrap = strides[mu + 1] - strides[mu];
    for (int l = 0; l < lanes; l++) {
      int64_t within = uint32_t(x.at[l]) % uint32_t(strides[mu + 1]);
      steps.up.at[l] = within >= wrap ? -wrap : strides[mu];
      steps.down.at[l] = within < strides[mu] ? wrap : -strides[mu];
    }
    return steps;
  }

  static Places moved(Places x, const Places &step) {
    for (int l = 0; l < lanes; l++) x.at[l] += step.at[l];
    return x;
  }

  const double *links;
  int64_t strides[5] = {1};
};

}  // namespace su3
