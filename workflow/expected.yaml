# `snakemake verify` compares the results with these values, which are for the archive's vintage.
# Those of ar2, and the estimates of the closest specification, were computed independently of this
# library. The others are the library's own results, and guard against unintended changes.

# A group that is not listed for a kind of source is not compared.
tolerances:
  archive:
    sample: {absolute: 0}
    likelihood: {absolute: 0.01}
    estimate: {absolute: 0.0001}
    std_error: {relative: 0.02}
    wald: {relative: 0.02}
    twfe: {absolute: 0.00001}
    twfe_ar1: {absolute: 0.00001}
  # Standard errors and tests depend on higher moments, which the stand-in does not match.
  standin:
    sample: {absolute: 0}
    likelihood: {absolute: 0.01}
    estimate: {absolute: 0.0001}
    twfe: {absolute: 0.00001}
    twfe_ar1: {absolute: 0.00001}
  # These apply to BLS's current file, if its yearly means differ from those below because the data
  # were revised. They catch only gross errors.
  revised:
    sample: {absolute: 20}
    estimate: {absolute: 0.03, relative: 0.1}
    twfe: {absolute: 0.1}
  # A test statistic near the critical value may fall on its other side on another machine.
  monte_carlo:
    bias: {absolute: 0.0001}
    rmse: {absolute: 0.0001}
    rate: {absolute: 0.011}

mean_rate: {2003: 6.048169, 2004: 5.73243, 2005: 5.495384, 2006: 4.986044, 2007: 4.924846, 2008: 5.860661,
  2009: 9.091239, 2010: 9.3486, 2011: 8.681824, 2012: 7.813765, 2013: 7.343955}
models:
  ar2:
    sample: {units: 3136}
    likelihood: {loglik: -36368.337}
    estimate: {rho_y: 0.82227, rho_delta1: 0.30356, rho_delta2: -0.03484, sigma2_u: 0.3846, sigma2_eps: 0.24823}
    std_error: {rho_y: 0.00724, rho_delta1: 0.0087, rho_delta2: 0.00772, sigma2_u: 0.01557, sigma2_eps: 0.02147}
    wald: {random_coefficients: 568.2, independence: 706.4, state_dependence: 1332.7}
    twfe: {-5: 1.123323, -4: 0.807584, -3: 0.570538, -2: 0.061198, 0: 0.935815, 1: 4.166393, 2: 4.423754,
      3: 3.756978, 4: 2.888919, 5: 2.419109}
    twfe_ar1: {-4: 0.085455, -3: 0.063078, -2: -0.285098, 0: 0.977423, 1: 3.571749, 2: 1.632672, 3: 0.790919,
      4: 0.376194, 5: 0.496569}
  ar1:
    likelihood: {loglik: -46679.132}
    estimate: {rho_y: 0.69463, rho_delta1: 0.63368, sigma2_u: 0.36278, sigma2_eps: 2.24819}
    std_error: {rho_y: 0.00628, rho_delta1: 0.00801, sigma2_u: 0.01706, sigma2_eps: 0.06218}
    wald: {random_coefficients: 156.5, independence: 183.1, state_dependence: 6263.5}
  ar2_time:
    likelihood: {loglik: -35657.175}
    estimate: {rho_y: 0.79365, rho_delta1: 0.13705, rho_delta2: -0.02749, sigma2_u: 0.34406, sigma2_eps: 0.24795}
    std_error: {rho_y: 0.01015, rho_delta1: 0.02598, rho_delta2: 0.01363, sigma2_u: 0.01529, sigma2_eps: 0.02297}
    wald: {random_coefficients: 520.8, independence: 634.5, state_dependence: 69.8}
  ar1_time:
    likelihood: {loglik: -37829.391}
    estimate: {rho_y: 0.64906, rho_delta1: 0.5971, sigma2_u: 0.32279, sigma2_eps: 0.49418}
    std_error: {rho_y: 0.01233, rho_delta1: 0.02946, sigma2_u: 0.01575, sigma2_eps: 0.04147}
    wald: {random_coefficients: 137.8, independence: 181.6, state_dependence: 410.9}
closest:
  sample: {units: 3214}
  likelihood: {loglik: -38541.979}
  estimate: {rho_y: 0.8484, rho_delta1: 0.3083, rho_delta2: -0.0608, sigma2_u: 0.4179, sigma2_eps: 0.2906}
  std_error: {rho_y: 0.00693, rho_delta1: 0.00853, rho_delta2: 0.00831, sigma2_u: 0.01673, sigma2_eps: 0.02571}
  wald: {random_coefficients: 732.0, independence: 830.6, state_dependence: 1342.8}
# These are this library's results for the default simulation study.
monte_carlo:
  table_1 case1:
    bias: {rho_y: 0.00010, rho_delta1: 0.00256, rho_delta2: -0.00102, sigma2_u: 0.00011, sigma2_eps: -0.00061}
    rmse: {rho_y: 0.00334, rho_delta1: 0.01786, rho_delta2: 0.01029, sigma2_u: 0.00252, sigma2_eps: 0.00605}
  table_1 case2:
    bias: {rho_y: -0.00051, rho_delta1: -0.00203, rho_delta2: 0.00057, sigma2_u: -0.00025, sigma2_eps: 0.00001}
    rmse: {rho_y: 0.00389, rho_delta1: 0.02350, rho_delta2: 0.01276, sigma2_u: 0.00235, sigma2_eps: 0.00626}
  table_1 case3:
    bias: {rho_y: 0.00016, rho_delta1: -0.00030, rho_delta2: 0.00013, sigma2_u: 0.00006, sigma2_eps: -0.00016}
    rmse: {rho_y: 0.00738, rho_delta1: 0.02395, rho_delta2: 0.01355, sigma2_u: 0.00282, sigma2_eps: 0.00578}
  table_1 case4:
    bias: {rho_y: -0.00042, rho_delta1: 0.00030, rho_delta2: -0.00029, sigma2_u: -0.00009, sigma2_eps: -0.00047}
    rmse: {rho_y: 0.00533, rho_delta1: 0.02125, rho_delta2: 0.01213, sigma2_u: 0.00246, sigma2_eps: 0.00543}
  table_2 non_normal-crc-dependent-case1: {rate: {1: 1.00, 2: 1.00, 3: 0.04}}
  table_2 non_normal-crc-dependent-case2: {rate: {1: 1.00, 2: 1.00, 3: 1.00}}
  table_2 non_normal-crc-dependent-case3: {rate: {1: 1.00, 2: 1.00, 3: 1.00}}
  table_2 non_normal-crc-dependent-case4: {rate: {1: 1.00, 2: 1.00, 3: 1.00}}
  table_2 non_normal-rc-dependent-case1: {rate: {1: 0.07, 2: 1.00, 3: 0.09}}
  table_2 non_normal-rc-dependent-case2: {rate: {1: 0.06, 2: 1.00, 3: 1.00}}
  table_2 non_normal-rc-dependent-case3: {rate: {1: 0.05, 2: 1.00, 3: 1.00}}
  table_2 non_normal-rc-dependent-case4: {rate: {1: 0.07, 2: 1.00, 3: 1.00}}
  table_2 non_normal-rc-independent-case1: {rate: {1: 0.03, 2: 0.06, 3: 0.03}}
  table_2 non_normal-rc-independent-case2: {rate: {1: 0.01, 2: 0.01, 3: 1.00}}
  table_2 non_normal-rc-independent-case3: {rate: {1: 0.03, 2: 0.05, 3: 1.00}}
  table_2 non_normal-rc-independent-case4: {rate: {1: 0.04, 2: 0.04, 3: 1.00}}
  transitory_bias case2:
    bias: {rho_y: 0.00142, rho_delta1: 0.01982, rho_delta2: -0.01135, sigma2_u: 0.00215, sigma2_eps: -0.00673}
  transitory_bias case3:
    bias: {rho_y: 0.00258, rho_delta1: 0.03813, rho_delta2: -0.02598, sigma2_u: 0.00181, sigma2_eps: -0.00265}
  transitory_bias case4:
    bias: {rho_y: 0.00522, rho_delta1: 0.02771, rho_delta2: -0.01848, sigma2_u: 0.00756, sigma2_eps: -0.00314}
