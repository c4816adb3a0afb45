"""The Fourier method: loaders, ZZ rotations and a QFT on each register."""
