"""The inversion: one shot's step, the model update, the iteration graph and stages."""
