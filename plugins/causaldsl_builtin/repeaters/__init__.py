"""What runs any procedure on changed copies of a study: the bootstrap, the permutation test and shifts of outcomes."""
