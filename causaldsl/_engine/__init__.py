"""Arrays to nuisances, primitives, estimates and inference."""
