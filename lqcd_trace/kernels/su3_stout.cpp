// Measurements on the links, and stout smearing.
#include <cmath>

#include "su3.hpp"
extern "C" {
#include "su3.h"
}

using namespace su3;

namespace {

// exp(x) to rounding error, for |x| <= 1/2. Unlike the closed form, the series needs no care near x = 0.
Matrix exponential(const Matrix &x) {
  Matrix sum{};
  for (int order = 15; order >= 0; order--) {
    sum = x * sum;
    for (int i = 0; i < 3; i++) {
      for (Complex &entry : sum.at[i]) entry = entry * (Real{} + 1.0 / (order + 1));
      sum.at[i][i].re += 1.0;
    }
  }
  return sum;
}

// The traceless part of factor (w^H - w).
Matrix generator(const Matrix &w, double factor) {
  Matrix x;
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) x.at[i][j] = (conj(w.at[j][i]) - w.at[i][j]) * (Real{} + factor);
  Real mean = (x.at[0][0].im + x.at[1][1].im + x.at[2][2].im) / 3.0;
  for (int i = 0; i < 3; i++) x.at[i][i].im -= mean;
  return x;
}

}  // namespace

void su3_plaquettes(void *sums, const void *links, const void *extents, int mu, const void *sites,
                    int64_t count) {
  Links field((const double *)links, (const int64_t *)extents);
#pragma omp parallel for
  for (int64_t first = 0; first < count; first += lanes) {
    Places places = consecutive(first, count);
    Matrix w = field.plaquettes(mu, look_up((const int64_t *)sites, places));
    Real trace = w.at[0][0].re + w.at[1][1].re + w.at[2][2].re;
    for (int l = 0; l < lanes; l++) ((double *)sums)[places.at[l]] = trace[l];
  }
}

void su3_stout(void *smeared, const void *links, const void *extents, int mu, const void *sites, int64_t count,
               double rho) {
  Links field((const double *)links, (const int64_t *)extents);
  // Six unitary plaquettes keep the exponent's norm below 8 |rho|; halve it until the series applies.
  int halvings;
  std::frexp(16 * rho, &halvings);
  halvings = std::max(halvings, 0);
#pragma omp parallel for
  for (int64_t first = 0; first < count; first += lanes) {
    Places places = consecutive(first, count), x = look_up((const int64_t *)sites, places);
    Matrix rotation = exponential(generator(field.plaquettes(mu, x), std::ldexp(rho / 2, -halvings)));
    for (int i = 0; i < halvings; i++) rotation = rotation * rotation;
    store((double *)smeared, places, rotation * field.load(mu, x));
  }
}

void su3_defects(void *deviations, void *determinants, const void *matrices, int64_t count) {
  const int64_t row[4] = {count, 1, 1, 1};
  Links field((const double *)matrices, row);
#pragma omp parallel for
  for (int64_t first = 0; first < count; first += lanes) {
    Places places = consecutive(first, count);
    Matrix m = field.load(0, places), product = m * field.load<true>(0, places);
    Real worst{};
    Complex determinant{};
    for (int i = 0; i < 3; i++) {
      product.at[i][i].re -= 1.0;
      for (Complex entry : product.at[i]) worst = norm(entry) > worst ? norm(entry) : worst;
      int j = (i + 1) % 3, k = (i + 2) % 3;
      determinant = determinant + m.at[0][i] * (m.at[1][j] * m.at[2][k] - m.at[1][k] * m.at[2][j]);
    }
    for (int l = 0; l < lanes; l++) {
      ((double *)deviations)[places.at[l]] = std::sqrt(worst[l]);
      ((double *)determinants)[2 * places.at[l]] = determinant.re[l];
      ((double *)determinants)[2 * places.at[l] + 1] = determinant.im[l];
    }
  }
}
