"""The values that Botosaru and Liu (2025) publish. They are used only for comparison with ours."""

N_COUNTIES = 3142
ESTIMATES = {  # Each estimate comes with its standard error.
    "rho_y": (0.845, 0.010),
    "rho_delta1": (0.306, 0.011),
    "rho_delta2": (-0.061, 0.011),
    "sigma2_u": (0.431, 0.103),
    "sigma2_eps": (0.276, 0.094),
}
WALD = {"random_coefficients": 672.6, "independence": 766.7, "state_dependence": 1069.2}

# These are the bias, SD and RMSE of the parameters above, in the same order. The designs have
# non-normal, correlated random coefficients.
MONTE_CARLO = {
    "case1": [
        (0.000, 0.002, 0.002),
        (0.000, 0.014, 0.014),
        (0.000, 0.008, 0.008),
        (0.000, 0.003, 0.003),
        (-0.001, 0.005, 0.005),
    ],
    "case2": [
        (0.001, 0.003, 0.003),
        (0.023, 0.022, 0.032),
        (-0.012, 0.012, 0.017),
        (0.000, 0.003, 0.003),
        (0.003, 0.005, 0.006),
    ],
    "case3": [
        (0.003, 0.005, 0.006),
        (0.037, 0.024, 0.043),
        (-0.028, 0.014, 0.031),
        (-0.001, 0.002, 0.003),
        (0.019, 0.006, 0.020),
    ],
    "case4": [
        (0.004, 0.003, 0.005),
        (0.027, 0.016, 0.031),
        (-0.015, 0.008, 0.017),
        (-0.002, 0.002, 0.003),
        (0.038, 0.006, 0.038),
    ],
}
# These are the rejection rates of the three tests in cases 1 to 4, with non-normal priors.
REJECTION: dict[tuple[str, str], list[tuple[float, ...]]] = {
    ("rc", "independent"): [(0.04, 0.04, 0.04, 0.06), (0.05, 0.06, 0.04, 0.06), (0.04, 1, 1, 1)],
    ("rc", "dependent"): [(0.06, 0.06, 0.05, 0.04), (1, 1, 1, 1), (0.03, 1, 1, 1)],
    ("crc", "dependent"): [(1, 1, 1, 1), (1, 1, 1, 1), (0.02, 1, 1, 1)],
}
