"""What procedures share when they fit the plan's learners themselves: options, cross-fitting and errors."""
