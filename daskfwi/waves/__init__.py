"""Wave propagation on plain arrays: grids, kernels, points, wavelets and resampling."""
