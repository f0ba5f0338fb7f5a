"""The paper's model: its quasi-likelihood, optimiser, sandwich covariance and tests.

Equation numbers in this package are those of docs/method.md, and docs/notation.md maps the paper's
symbols to the code. Start with `design` and `moments`, which define the model, and then read
`gaussian` for its likelihood and `estimation` for the search.

In the shapes of arrays, N counts the units, T the periods or equations, K the elements of the
coefficient vector xi, and C the conditioning variables c_i (`features`). A batch has G covariance
groups of R rows each. A stratum holds the units that share a prior, because they enter the panel at
about the same time.
"""
