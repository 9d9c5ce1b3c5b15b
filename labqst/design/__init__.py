"""⟨EWV⟩, its bound, the optimiser and the route. Pure: arrays in, values out."""
