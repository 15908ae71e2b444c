"""Regularized stochastic decomposition (Higle and Sen, 1994; Liu, 2016, chapter 3)."""
