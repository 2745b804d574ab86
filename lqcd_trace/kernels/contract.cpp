#include <algorithm>
#include <complex>
#include <cstdint>
#include <vector>
extern "C" {
#include "contract.h"
}

#define INLINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 12")

namespace {
using Complex = std::complex<double>;
constexpr long TILE = 32;   // sites
constexpr long GROUP = 16;  // vectors
constexpr int ALL_ENTRIES = -1;

// One complex number for each spin.
struct Spins {
  typedef double Real __attribute__((vector_size(32)));
  Real re, im;
  INLINE void add(double a, double b, const Spins &x) {  // this += (a + i b) x
    re = re + a * x.re - b * x.im;
    im = im + a * x.im + b * x.re;
  }
};

struct Spinor {
  Spins colour[3];
  template <class T> static INLINE Spinor load(const std::complex<T> *x) {
    Spinor out;
    UNROLL for (int c = 0; c < 3; c++) {
      out.colour[c].re = Spins::Real{x[c].real(), x[3 + c].real(), x[6 + c].real(), x[9 + c].real()};
      out.colour[c].im = Spins::Real{x[c].imag(), x[3 + c].imag(), x[6 + c].imag(), x[9 + c].imag()};
    }
    return out;
  }
  // Colour a of the link times this, or of this alone.
  INLINE Spins carried(const Complex *link, int a) const {
    if (!link) return colour[a];
    Spins out = {};
    UNROLL for (int b = 0; b < 3; b++) out.add(link[3 * a + b].real(), link[3 * a + b].imag(), colour[b]);
    return out;
  }
};

struct SpinMatrix {
  Spins row[4];
  template <class T> INLINE void add(const std::complex<T> *left, int entry, const Complex *link, const Spinor &right) {
    if (entry != ALL_ENTRIES) return row[entry / 3].add(left->real(), -left->imag(), right.carried(link, entry % 3));
    const Spins moved[3] = {right.carried(link, 0), right.carried(link, 1), right.carried(link, 2)};
    UNROLL for (int s = 0; s < 4; s++) {
      Spins sum = row[s];
      UNROLL for (int a = 0; a < 3; a++) sum.add(left[3 * s + a].real(), -left[3 * s + a].imag(), moved[a]);
      row[s] = sum;
    }
  }
  INLINE void add_to(Complex *out) const {
    UNROLL for (int s = 0; s < 4; s++)
      UNROLL for (int t = 0; t < 4; t++) out[4 * s + t] += Complex(row[s].re[t], row[s].im[t]);
  }
};

template <class T>
void vectors_of(Complex *spins, Complex *totals, const std::complex<T> *left, const int32_t *entry,
                const std::complex<T> *right, long vectors, const Complex *links, const int32_t *start, long paths,
                long sites, long reach) {
  const long width = entry ? 1 : 12;
#pragma omp parallel
  {
    std::vector<SpinMatrix> own_totals(vectors, SpinMatrix{});
    std::vector<Spinor> spinors(GROUP * TILE);
    for (long first = 0; first < vectors; first += GROUP) {
      const long last = std::min(vectors, first + GROUP);
#pragma omp for schedule(static)
      for (long tile = 0; tile < sites; tile += TILE) {
        const long count = std::min(TILE, sites - tile);
        for (long v = first; v < last; v++) {
          const int which = entry ? entry[v] : ALL_ENTRIES;
          for (long i = 0; i < count; i++) {
            const Spinor &spinor = spinors[(v - first) * TILE + i] = Spinor::load(right + 12 * (v * sites + tile + i));
            own_totals[v].add(left + width * (v * reach + tile + i), which, nullptr, spinor);
          }
        }
        for (long at = tile; at < paths * sites; at += sites) {
          SpinMatrix sums[TILE] = {};
          for (long v = first; v < last; v++) {
            const int which = entry ? entry[v] : ALL_ENTRIES;
            for (long i = 0; i < count; i++)
              sums[i].add(left + width * (v * reach + start[at + i]), which, &links[9 * (at + i)],
                          spinors[(v - first) * TILE + i]);
          }
          for (long i = 0; i < count; i++) sums[i].add_to(spins + 16 * (at + i));
        }
      }
    }
#pragma omp critical
    for (long v = 0; v < vectors; v++) own_totals[v].add_to(totals + 16 * v);
  }
}

template <class T>
void block_of(Complex *spins, const std::complex<T> *noise, long samples, int parts, const std::complex<T> *right,
              const int64_t *row, const int64_t *block, long count, const Complex *links, const int32_t *start,
              long paths, long sites, long reach) {
#pragma omp parallel for collapse(2)
  for (long sample = 0; sample < samples; sample++)
    for (long path = 0; path < paths; path++)
      for (long b = 0; b < count; b++) {
        const long at = path * sites + block[b];
        const auto *left = noise + 12 * (sample * reach + start[at]);
        const auto *own = right + 12 * ((row[path] * samples + sample) * parts * count + b);
        SpinMatrix sum = {};
        if (parts == 1) {
          sum.add(left, ALL_ENTRIES, links + 9 * at, Spinor::load(own));
        } else {
          UNROLL for (int part = 0; part < 12; part++)
            sum.add(left + part, part, links + 9 * at, Spinor::load(own + 12 * part * count));
        }
        Complex *out = spins + 16 * ((b * samples + sample) * paths + path);
        std::fill_n(out, 16, 0);
        sum.add_to(out);
      }
}

// Sums of at most TILE sites are made in the vectors' own precision, and added up in double.
template <class T>
void colours_of(Complex *sums, const T *vectors, long count, const T *noise, long noises, const int64_t *order,
                const int64_t *colour, long colours, long sites) {
  typedef T Real __attribute__((vector_size(32), aligned(sizeof(T)), may_alias));
  constexpr int REGISTERS = 24 * sizeof(T) / 32;
#pragma omp parallel
  for (long first = 0, length; first < sites; first += length) {
    const int64_t *stretch = order + first;
    for (length = 1; length < std::min(TILE, sites - first) && colour[stretch[length]] == colour[*stretch];) length++;
#pragma omp for schedule(static) nowait
    for (long v = 0; v < count; v++) {
      alignas(32) T plain[TILE][24], crossed[TILE][24];
      for (long i = 0; i < length; i++) {
        const T *x = vectors + 24 * (v * sites + stretch[i]);
        if (v + 1 < count)
          for (unsigned byte = 0; byte <= 24 * sizeof(T); byte += 48)
            __builtin_prefetch(reinterpret_cast<const char *>(x + 24 * sites) + byte, 0, 2);
        UNROLL for (int e = 0; e < 24; e += 2) {
          plain[i][e] = crossed[i][e + 1] = x[e];
          plain[i][e + 1] = crossed[i][e] = x[e + 1];
        }
      }
      for (long n = 0; n < noises; n++) {
        Real re[REGISTERS] = {}, im[REGISTERS] = {};
        for (long i = 0; i < length; i++) {
          const Real *z = reinterpret_cast<const Real *>(noise + 24 * (stretch[i] * noises + n));
          UNROLL for (int r = 0; r < REGISTERS; r++) {
            re[r] += reinterpret_cast<const Real *>(plain[i])[r] * z[r];
            im[r] += reinterpret_cast<const Real *>(crossed[i])[r] * z[r];
          }
        }
        Complex *out = sums + 12 * ((v * colours + colour[*stretch]) * noises + n);
        UNROLL for (int e = 0; e < 12; e++) {
          const int r = e / (12 / REGISTERS), lane = 2 * (e % (12 / REGISTERS));
          out[e] += Complex(re[r][lane] + re[r][lane + 1], im[r][lane + 1] - im[r][lane]);
        }
      }
    }
  }
}

// Takes the type that the function called wants.
struct Any {
  const void *address;
  template <class T> operator T *() const { return static_cast<T *>(const_cast<void *>(address)); }
};
}  // namespace

void contract_vectors(void *spins, void *totals, const void *left, const void *entry, const void *right,
                      long vectors, const void *links, const void *start, long paths, long sites, long reach,
                      int single) {
  auto call = [&](auto kernel) {
    kernel(Any{spins}, Any{totals}, Any{left}, Any{entry}, Any{right}, vectors, Any{links}, Any{start}, paths, sites,
           reach);
  };
  std::fill_n(static_cast<Complex *>(totals), 16 * vectors, 0);
  single ? call(vectors_of<float>) : call(vectors_of<double>);
}

void contract_block(void *spins, const void *noise, long samples, int parts, const void *right, const void *row,
                    const void *block, long count, const void *links, const void *start, long paths, long sites,
                    long reach, int single) {
  auto call = [&](auto kernel) {
    kernel(Any{spins}, Any{noise}, samples, parts, Any{right}, Any{row}, Any{block}, count, Any{links}, Any{start},
           paths, sites, reach);
  };
  single ? call(block_of<float>) : call(block_of<double>);
}

void sum_by_colour(void *sums, const void *vectors, long count, const void *noise, long noises, const void *order,
                   const void *colour, long colours, long sites, int single) {
  auto call = [&](auto kernel) {
    kernel(Any{sums}, Any{vectors}, count, Any{noise}, noises, Any{order}, Any{colour}, colours, sites);
  };
  single ? call(colours_of<float>) : call(colours_of<double>);
}
