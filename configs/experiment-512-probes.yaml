# All three colour closings (2, 32 and 512 probing vectors) on an 8^4 field.
# The mass is near the critical one, but so small a box keeps the singular values above 0.1.
gauge:
  generate: {extents: [8, 8, 8, 8], beta: 6.0, sweeps: 200, seed: 1}
operator:
  mass: -0.155
  csw: 1.20536588031793
  stout: {steps: 1, rho: 0.125}
deflation:
  vectors: 200
  ranks: [0, 10, 25, 50, 100, 200]
probing: {vectors: 512}
noise: {samples: 8}
output: "../out/experiments/{name}-8-probing.h5"
