// A batch is [site][component][re, im][lane], with one right-hand side in each lane and 64 bytes of lanes.
// A processor with narrower registers takes the lanes in several parts.
#pragma once
#include <complex>
#include <cstdint>
#include <type_traits>

#define INLINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 24")

#if defined(__AVX512F__)
constexpr int REGISTER_BYTES = 64;
#elif defined(__AVX2__)
constexpr int REGISTER_BYTES = 32;
#else
constexpr int REGISTER_BYTES = 16;
#endif
constexpr int LINE_BYTES = 64;

template <class T> constexpr int LANES = LINE_BYTES / sizeof(T);
template <class T> constexpr int PART = REGISTER_BYTES / sizeof(T);  // lanes in one register
template <class T> constexpr long ENTRY = 2 * LANES<T>;              // reals in one component of one site

// One complex number for each lane of a part.
template <class T> struct Lanes {
  typedef T Real __attribute__((vector_size(REGISTER_BYTES), aligned(sizeof(T))));
  Real re, im;

  static INLINE Lanes load(const T *field, long entry) {
    field += entry * ENTRY<T>;
    return {*reinterpret_cast<const Real *>(field), *reinterpret_cast<const Real *>(field + LANES<T>)};
  }
  INLINE void store(T *field, long entry) const {
    field += entry * ENTRY<T>;
    *reinterpret_cast<Real *>(field) = re;
    *reinterpret_cast<Real *>(field + LANES<T>) = im;
  }
  INLINE Lanes operator*(T factor) const { return {factor * re, factor * im}; }
  INLINE void add_scaled(T factor, const Lanes &x) {
    re += factor * x.re;
    im += factor * x.im;
  }
  // this += (a + i b) x, where a and b are scalars or differ by lane
  template <bool CONJUGATE = false, class Factor> INLINE void add_product(Factor a, Factor b, const Lanes &x) {
    re += a * x.re;
    im += a * x.im;
    if constexpr (CONJUGATE) {
      re += b * x.im;
      im -= b * x.re;
    } else {
      re -= b * x.im;
      im += b * x.re;
    }
  }
  // this + i^POWER x
  template <int POWER> INLINE Lanes plus_rotated(const Lanes &x) const {
    if constexpr (POWER % 4 == 0) return {re + x.re, im + x.im};
    if constexpr (POWER % 4 == 1) return {re - x.im, im + x.re};
    if constexpr (POWER % 4 == 2) return {re - x.re, im - x.im};
    return {re + x.im, im - x.re};
  }
};

// Calls body(0), ..., body(N - 1) with compile-time constants.
template <int N, int I = 0, class Body> INLINE void for_each_constant(Body &&body) {
  if constexpr (I < N) {
    body(std::integral_constant<int, I>{});
    for_each_constant<N, I + 1>(body);
  }
}
#define LAMBDA(...) [&](__VA_ARGS__) __attribute__((always_inline))

INLINE void prefetch(const void *address) { __builtin_prefetch(address, 0, 2); }
template <int COUNT, class T> INLINE void prefetch_lines(const T *first) {
  for_each_constant<COUNT>(LAMBDA(auto line) { prefetch(first + line * LANES<T>); });
}
