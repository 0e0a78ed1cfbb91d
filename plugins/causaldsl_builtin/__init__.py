"""The built-in learners, estimators and tests."""
