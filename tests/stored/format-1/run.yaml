# The run that wrote the files beside it. They stand for what users have stored, so never write them again.
gauge: {generate: {extents: [2, 2, 2, 2], beta: 6.0, sweeps: 3}}
operator: {mass: 0.3, csw: 1.2, stout: {steps: 1, rho: 0.1}}
deflation: {vectors: 4, ranks: [2], tolerance: 1e-8, precision: double, file: modes.h5, overlaps: true}
probing: {vectors: 3}
noise: {samples: 2}
solver: {tolerance: 1e-11}
observables: {momenta: [[0, 0, 0], [1, 0, 0]], displacements: ["0", "+z"]}
output: results.h5
