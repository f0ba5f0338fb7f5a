# `verify_monte_carlo` compares the default simulation study with these results of this library's.
# A test statistic near the critical value may fall on its other side on another machine.
tolerances: {bias: 0.0001, rmse: 0.0001, rate: 0.011}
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
