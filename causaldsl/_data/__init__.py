"""Files and frames to tables of clean columns."""
