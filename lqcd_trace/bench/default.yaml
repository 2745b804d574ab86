# The problem of a benchmark that is given no run file.
gauge:
  generate: {extents: [8, 8, 8, 8], beta: 6.0, sweeps: 100, seed: 1}
operator:
  mass: -0.155
  csw: 1.20536588031793
  stout: {steps: 1, rho: 0.125}
deflation: {vectors: 32}
probing: {vectors: 2}
noise: {samples: 8}
output: bench.h5
