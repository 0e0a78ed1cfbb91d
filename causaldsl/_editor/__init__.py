"""Help with writing a plan: the language server, the notebook magic, and the first draft."""
