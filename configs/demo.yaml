# The job of scripts/demo: a small quenched field, at a mass light enough for deflation to matter.
gauge:
  generate: {extents: [4, 4, 4, 8], beta: 6.0, sweeps: 100, seed: 1}
operator:
  mass: -0.25
  csw: 1.20536588031793
  stout: {steps: 1, rho: 0.125}
deflation: {vectors: 32}
probing: {vectors: 32}
noise: {samples: 10}
output: ../out/demo/results.h5
