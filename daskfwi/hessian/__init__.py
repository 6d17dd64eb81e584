"""The data-space Hessian: Green stores, correlation and the ways to invert it."""
