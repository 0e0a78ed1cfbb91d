"""What a formula's nuisance models show of overlap, balance and their own fit."""
