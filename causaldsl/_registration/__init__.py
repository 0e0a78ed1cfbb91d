"""Lock files: freezing, verifying, comparing and amending a plan."""
