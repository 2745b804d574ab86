"""Private. Gauge fields: file formats, plaquette, stout smearing and the heatbath."""
