"""What all physics share: grids, time axes, laws of rock, sampling, vectors and wavefields."""
