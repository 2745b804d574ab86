# Deflation with probing on a quenched 16^4 field. It shares its triplets with experiment-model.yaml.
gauge:
  generate: {extents: [16, 16, 16, 16], beta: 6.0, sweeps: 200, seed: 1}
operator:
  mass: -0.155
  csw: 1.20536588031793
  stout: {steps: 1, rho: 0.125}
deflation:
  vectors: 1000
  ranks: [0, 25, 50, 100, 200, 500, 1000]
  file: "../out/experiments/{name}-16-modes.h5"
probing: {vectors: 32, decay_rows: 10}
noise: {samples: 16}
output: "../out/experiments/{name}-16-probing.h5"
