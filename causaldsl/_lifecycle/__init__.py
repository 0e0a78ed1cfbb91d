"""A plan from its registration to its reproduction, as functions. The commands call them."""
