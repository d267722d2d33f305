"""The whole job on a simulated plant: history, training, and the real agent in fast time."""
