"""The types that every stage shares: a study, its design and outcomes, a fit, and what plugins declare."""
