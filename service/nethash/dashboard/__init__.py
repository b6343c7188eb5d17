"""Static pages over the public routes."""
