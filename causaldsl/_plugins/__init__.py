"""What a plugin declares, the hooks, and the host that finds plugins."""
