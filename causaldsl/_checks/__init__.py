"""The checks behind `causaldsl.testing`."""
