# The data, settings, software and numbers of a study, as tvhte's target `lock` recorded them.
# The target `verify` compares later runs with this file. Commit it, and do not edit it.
format: 1
datasets:
  great_recession:
    data:
      source: archive
      vintage: April 2024
      files:
        unemployment_rate_2003.csv: {sha256: 58e49e882db85ffd06e05daa5bf2583b00f39778dcc72ce9f5b74bcbe216a941, bytes: 1699773}
        unemployment_rate_2004.csv: {sha256: b0df36fddad5bf67656e1a73e892891f2f7f0ed2684d73dec5442e7b27e1985f, bytes: 1699269}
        unemployment_rate_2005.csv: {sha256: 3f0254b1beb58232b723876a0949c1db0b892fd548d85c44706a4c4f62989558, bytes: 1707005}
        unemployment_rate_2006.csv: {sha256: 04d780fed2e1643e1ac2d6a97995ebff0b49471412220cd302670c426d34be2c, bytes: 1706663}
        unemployment_rate_2007.csv: {sha256: c8cab7c75647eacd5b8c5b78cac2a9bbecd9bdd1031ce203360e1202b743256c, bytes: 1698591}
        unemployment_rate_2008.csv: {sha256: fc1cbb9e615cc9345646b53e268228b7579dc75e5bbd3188b723d885ba4fd97d, bytes: 1699815}
        unemployment_rate_2009.csv: {sha256: 29be31b11fec1ce6a1bfaa81f965547ebc7ff6de798168f1ee18de588efdc0f3, bytes: 1711448}
        unemployment_rate_2010.csv: {sha256: 2cc89f8e76482e1dc69655ebc2da64e75cc288af72a23f8ac786789a6b00cf4a, bytes: 1715940}
        unemployment_rate_2011.csv: {sha256: a4ada33ccd396a6e9a7707ed657f7e87e523627ce20e6122fd6367ae80c0b8b5, bytes: 1712726}
        unemployment_rate_2012.csv: {sha256: 644f5447a6f0380ef558af492f22903657b81500d9f630b2c2f7c02c2590c6f4, bytes: 1708658}
        unemployment_rate_2013.csv: {sha256: 8b61683d43b4c76b2fbb4d3ccc04e7889a65327049b803e425d369f0ee4dd3d3, bytes: 1706756}
        Unemployment2023.xlsx: {sha256: 27e7008c4a3bdbeb031930a47b6e4992ba14be78a94b19f85859d7f9021f1889, bytes: 2895809}
      panel: 67f7f759200b8b025da276cc8048d60fd3cc27a9e1ab0bdfce55af159da77181
      outcomes_by_period: {'2003': 246dfd4a47b8, '2004': 13c5a095fd11, '2005': 271b9bf88732, '2006': 2269d16a08f6, '2007': 022b2cd27239, '2008': 611ddaf67071, '2009': 1820a70759af, '2010': 4b66e891756a, '2011': 85f76b69a916, '2012': 70573f0d182c, '2013': 596938bc6248}
    settings:
      seed: 0
      balanced: false
      controls: not_yet_treated
      threshold: 0.0
      direction: above
      fdr: 0.05
      explain_by: []
      synthetic_did: false
      honest_did: false
      honest_did_sizes: []
      event_times: null
      level: 0.95
      digits: null
      labels: {title: The Great Recession and county unemployment, outcome: null, measure: null, period: periods, units: units, source: null}
      methods: null
      map: auto
      effects_by: []
      robustness: null
      frequency: null
      consecutive: false
      outcome: {column: rate, per: null, scale: 1.0, log: false}
      event: 2008
      treatment: null
      event_time: null
      unit_name: county
      filter: []
      aggregate: {to: year, how: mean, min_periods: null}
      join: []
      baseline: {}
      bls: {first_year: 2003, last_year: 2013, min_months: 1, territories: false}
      models:
        ar2:
          preset: paper
          effect_order: 2
          effect_shocks: persistent
          effect_mean: ar
          outcome_order: 1
          time_effects: false
          window: null
          horizon: null
          leads: 0
          covariates: []
          predetermined: []
          random_slopes: []
          prior_covariates: []
          cohort_prior: true
          dose: null
          heteroskedastic: false
          ma_order: 0
          weights: null
          cluster: null
          never_treated: null
          covariate_lags: 0
          estimator: qmle
          carryover: 0
          strata: []
          seasons: 1
          max_iterations: 200
        ar1:
          preset: paper
          effect_order: 1
          effect_shocks: persistent
          effect_mean: ar
          outcome_order: 1
          time_effects: false
          window: null
          horizon: null
          leads: 0
          covariates: []
          predetermined: []
          random_slopes: []
          prior_covariates: []
          cohort_prior: true
          dose: null
          heteroskedastic: false
          ma_order: 0
          weights: null
          cluster: null
          never_treated: null
          covariate_lags: 0
          estimator: qmle
          carryover: 0
          strata: []
          seasons: 1
          max_iterations: 200
        ar2_time:
          preset: paper
          effect_order: 2
          effect_shocks: persistent
          effect_mean: ar
          outcome_order: 1
          time_effects: true
          window: null
          horizon: null
          leads: 0
          covariates: []
          predetermined: []
          random_slopes: []
          prior_covariates: []
          cohort_prior: true
          dose: null
          heteroskedastic: false
          ma_order: 0
          weights: null
          cluster: null
          never_treated: null
          covariate_lags: 0
          estimator: qmle
          carryover: 0
          strata: []
          seasons: 1
          max_iterations: 200
        ar1_time:
          preset: paper
          effect_order: 1
          effect_shocks: persistent
          effect_mean: ar
          outcome_order: 1
          time_effects: true
          window: null
          horizon: null
          leads: 0
          covariates: []
          predetermined: []
          random_slopes: []
          prior_covariates: []
          cohort_prior: true
          dose: null
          heteroskedastic: false
          ma_order: 0
          weights: null
          cluster: null
          never_treated: null
          covariate_lags: 0
          estimator: qmle
          carryover: 0
          strata: []
          seasons: 1
          max_iterations: 200
    software: {tvhte: 0.4.0, code: e4c78615f35c7245, python: 3.11.7, numpy: 2.4.6, scipy: 1.17.1, pandas: 3.1.2, scikit-learn: 1.9.1, diff-diff: 3.13.0, matplotlib: 3.11.2}
    numbers:
      ar2/sample: {units: 3136, treated: 3136, clusters: 3136, left_out: 0}
      ar2/before: {mean: 5.437374575}
      ar2/likelihood: {loglik: -36368.33655}
      ar2/overall: {estimate: 3.389314123, std_error: 0.03562278122, lower: 3.319494755, upper: 3.459133491, p_value: 0.0, df: .inf}
      ar2/overall_by_state: {estimate: 3.389314123, std_error: 0.2086081503, lower: 2.980449662, upper: 3.798178585, p_value: 2.335130112e-59, df: .inf}
      ar2/params/rho_y: {estimate: 0.8222740418, std_error: 0.007236098003, lower: 0.8080915503, upper: 0.8364565332, p_value: 0.0}
      ar2/params/rho_delta1: {estimate: 0.303560296, std_error: 0.008703721676, lower: 0.2865013149, upper: 0.320619277, p_value: 1.655734084e-266}
      ar2/params/rho_delta2: {estimate: -0.03484058617, std_error: 0.007720650106, lower: -0.04997278232, upper: -0.01970839003, p_value: 6.402284133e-06}
      ar2/params/sigma2_u: {estimate: 0.3845988899, std_error: 0.01556823539, lower: 0.3540857092, upper: 0.4151120706, p_value: 9.668560594e-135}
      ar2/params/sigma2_eps: {estimate: 0.248232815, std_error: 0.0214668201, lower: 0.2061586208, upper: 0.2903070093, p_value: 6.304160535e-31}
      ar2/event_study/-4: {estimate: 0.05203570015, std_error: 0.008860299227, lower: 0.03466983277, upper: 0.06940156753, p_value: 4.282225779e-09, df: .inf, n_units: 3136}
      ar2/event_study/-3: {estimate: 0.1174019073, std_error: 0.01266624195, lower: 0.09257652923, upper: 0.1422272853, p_value: 1.881064804e-20, df: .inf, n_units: 3136}
      ar2/event_study/-2: {estimate: -0.1432731692, std_error: 0.009510577419, lower: -0.1619135584, upper: -0.12463278, p_value: 2.767811951e-51, df: .inf, n_units: 3136}
      ar2/event_study/0: {estimate: 1.070781606, std_error: 0.01696496261, lower: 1.03753089, upper: 1.104032322, p_value: 0.0, df: .inf, n_units: 3136}
      ar2/event_study/1: {estimate: 4.432552697, std_error: 0.0394065574, lower: 4.355317263, upper: 4.50978813, p_value: 0.0, df: .inf, n_units: 3136}
      ar2/event_study/2: {estimate: 4.68573584, std_error: 0.04353949993, lower: 4.600399989, upper: 4.771071692, p_value: 0.0, df: .inf, n_units: 3136}
      ar2/event_study/3: {estimate: 4.045197493, std_error: 0.04396649286, lower: 3.95902475, upper: 4.131370235, p_value: 0.0, df: .inf, n_units: 3136}
      ar2/event_study/4: {estimate: 3.348349127, std_error: 0.04492258742, lower: 3.260302473, upper: 3.43639578, p_value: 0.0, df: .inf, n_units: 3136}
      ar2/event_study/5: {estimate: 2.753267977, std_error: 0.04975096243, lower: 2.655757882, upper: 2.850778072, p_value: 0.0, df: .inf, n_units: 3136}
      ar2/twfe/-5: {estimate: 1.123323236, std_error: 0.02087709785, lower: 1.082404876, upper: 1.164241595}
      ar2/twfe/-4: {estimate: 0.8075839711, std_error: 0.01733745509, lower: 0.7736031835, upper: 0.8415647586}
      ar2/twfe/-3: {estimate: 0.5705383716, std_error: 0.01522470456, lower: 0.540698499, upper: 0.6003782442}
      ar2/twfe/-2: {estimate: 0.06119791667, std_error: 0.01038849093, lower: 0.0408368486, upper: 0.08155898473}
      ar2/twfe/-1: {estimate: 0.0, std_error: null, lower: null, upper: null}
      ar2/twfe/0: {estimate: 0.9358152636, std_error: 0.01608104111, lower: 0.9042970022, upper: 0.967333525}
      ar2/twfe/1: {estimate: 4.166392963, std_error: 0.0380466271, lower: 4.091822945, upper: 4.240962982}
      ar2/twfe/2: {estimate: 4.42375372, std_error: 0.03798552976, lower: 4.34930345, upper: 4.49820399}
      ar2/twfe/3: {estimate: 3.756978104, std_error: 0.03567223634, lower: 3.687061805, upper: 3.826894402}
      ar2/twfe/4: {estimate: 2.888919005, std_error: 0.03265347657, lower: 2.824919367, upper: 2.952918643}
      ar2/twfe/5: {estimate: 2.419108737, std_error: 0.02929108271, lower: 2.36169927, upper: 2.476518204}
      ar2/twfe_ar1/-4: {estimate: 0.08545531912, std_error: 0.0144391212, lower: 0.05715516159, upper: 0.1137554766}
      ar2/twfe_ar1/-3: {estimate: 0.06307776808, std_error: 0.01648012681, lower: 0.03077731307, upper: 0.09537822309}
      ar2/twfe_ar1/-2: {estimate: -0.2850976942, std_error: 0.0135504102, lower: -0.3116560102, upper: -0.2585393782}
      ar2/twfe_ar1/-1: {estimate: 0.0, std_error: null, lower: null, upper: null}
      ar2/twfe_ar1/0: {estimate: 0.9774231307, std_error: 0.01702938867, lower: 0.9440461422, upper: 1.010800119}
      ar2/twfe_ar1/1: {estimate: 3.571749154, std_error: 0.03243303159, lower: 3.50818158, upper: 3.635316728}
      ar2/twfe_ar1/2: {estimate: 1.632671621, std_error: 0.02845572625, lower: 1.576899422, upper: 1.688443819}
      ar2/twfe_ar1/3: {estimate: 0.7909189339, std_error: 0.02536764651, lower: 0.7411992604, upper: 0.8406386074}
      ar2/twfe_ar1/4: {estimate: 0.376194078, std_error: 0.02214488358, lower: 0.3327909037, upper: 0.4195972522}
      ar2/twfe_ar1/5: {estimate: 0.4965687305, std_error: 0.0197859252, lower: 0.4577890297, upper: 0.5353484313}
      ar2/compared/twfe/-5: {estimate: 1.123323236, std_error: 0.02087709785, lower: 1.082404876, upper: 1.164241595, df: .inf, n_units: 3136}
      ar2/compared/twfe/-4: {estimate: 0.8075839711, std_error: 0.01733745509, lower: 0.7736031835, upper: 0.8415647586, df: .inf, n_units: 3136}
      ar2/compared/twfe/-3: {estimate: 0.5705383716, std_error: 0.01522470456, lower: 0.540698499, upper: 0.6003782442, df: .inf, n_units: 3136}
      ar2/compared/twfe/-2: {estimate: 0.06119791667, std_error: 0.01038849093, lower: 0.0408368486, upper: 0.08155898473, df: .inf, n_units: 3136}
      ar2/compared/twfe/0: {estimate: 0.9358152636, std_error: 0.01608104111, lower: 0.9042970022, upper: 0.967333525, df: .inf, n_units: 3136}
      ar2/compared/twfe/1: {estimate: 4.166392963, std_error: 0.0380466271, lower: 4.091822945, upper: 4.240962982, df: .inf, n_units: 3136}
      ar2/compared/twfe/2: {estimate: 4.42375372, std_error: 0.03798552976, lower: 4.34930345, upper: 4.49820399, df: .inf, n_units: 3136}
      ar2/compared/twfe/3: {estimate: 3.756978104, std_error: 0.03567223634, lower: 3.687061805, upper: 3.826894402, df: .inf, n_units: 3136}
      ar2/compared/twfe/4: {estimate: 2.888919005, std_error: 0.03265347657, lower: 2.824919367, upper: 2.952918643, df: .inf, n_units: 3136}
      ar2/compared/twfe/5: {estimate: 2.419108737, std_error: 0.02929108271, lower: 2.36169927, upper: 2.476518204, df: .inf, n_units: 3136}
      ar2/direct/0: {estimate: 1.070781606, std_error: 0.01696496261}
      ar2/direct/1: {estimate: 3.552076778, std_error: 0.03008029654}
      ar2/direct/2: {estimate: 1.040962819, std_error: 0.03324779472}
      ar2/direct/3: {estimate: 0.1922385444, std_error: 0.03793284043}
      ar2/direct/4: {estimate: 0.02208823463, std_error: 0.01895216297}
      ar2/direct/5: {estimate: 7.407469807e-06, std_error: 0.005971185535}
      ar2/tests/random_coefficients: {statistic: 568.1730915, df: 2, p_value: 4.195471623e-124}
      ar2/tests/independence: {statistic: 706.4150708, df: 4, p_value: 1.422899424e-151}
      ar2/tests/state_dependence: {statistic: 1332.710991, df: 2, p_value: 4.031672987e-290}
      ar2/tests/parallel_trends: {statistic: 12912.91464, df: 1, p_value: 0.0}
      ar2/tests/random_coefficients_all: {statistic: 1045.950971, df: 3, p_value: 1.935275937e-226}
      ar2/tests/effect_dynamics: {statistic: 1227.764917, df: 27, p_value: 1.049752253e-241}
      ar2/tests/effect_mean: {statistic: 480.3824895, df: 4, p_value: 1.171195361e-102}
      ar2/tests/pre_trends: {statistic: 223.3747573, df: 1, p_value: 1.660687171e-50}
      ar2/unit_effects: {treated: 3136, discoveries: 3134, share_affected: null, median_std_error: 0.5961577513}
      ar2/unit_effects/0: {mean: 1.070877426, sd: 0.6593597984, sd_of_estimates: 0.609232172}
      ar2/unit_effects/1: {mean: 3.551716722, sd: 1.518600218, sd_of_estimates: 1.425162277}
      ar2/unit_effects/2: {mean: 1.080899908, sd: 0.6768893729, sd_of_estimates: 0.5443572493}
      ar2/unit_effects/3: {mean: 0.2190589552, sd: 0.5086250396, sd_of_estimates: 0.3203463593}
      ar2/unit_effects/4: {mean: 0.006158596837, sd: 0.4753230387, sd_of_estimates: 0.2648995846}
      ar2/unit_effects/5: {mean: 0.06734292273, sd: 0.4725760015, sd_of_estimates: 0.2548086748}
      ar1/sample: {units: 3136, treated: 3136, clusters: 3136, left_out: 0}
      ar1/before: {mean: 5.437374575}
      ar1/likelihood: {loglik: -46679.13178}
      ar1/overall: {estimate: 1.356870157, std_error: 0.03405352461, lower: 1.290126476, upper: 1.423613839, p_value: 0.0, df: .inf}
      ar1/overall_by_state: {estimate: 1.356870157, std_error: 0.2126579036, lower: 0.9400683252, upper: 1.773671989, p_value: 1.764760217e-10, df: .inf}
      ar1/params/rho_y: {estimate: 0.6946320481, std_error: 0.006280431994, lower: 0.6823226276, upper: 0.7069414686, p_value: 0.0}
      ar1/params/rho_delta1: {estimate: 0.6336792052, std_error: 0.008006861668, lower: 0.6179860447, upper: 0.6493723657, p_value: 0.0}
      ar1/params/sigma2_u: {estimate: 0.3627839664, std_error: 0.01705556821, lower: 0.329355667, upper: 0.3962122659, p_value: 2.120676875e-100}
      ar1/params/sigma2_eps: {estimate: 2.248190203, std_error: 0.06217902345, lower: 2.126321557, upper: 2.37005885, p_value: 2.91634993e-286}
      ar1/event_study/-4: {estimate: 0.1313874482, std_error: 0.007424238761, lower: 0.1168362076, upper: 0.1459386888, p_value: 4.41512435e-70, df: .inf, n_units: 3136}
      ar1/event_study/-3: {estimate: 0.2049303929, std_error: 0.01216029521, lower: 0.1810966523, upper: 0.2287641336, p_value: 1.007092558e-63, df: .inf, n_units: 3136}
      ar1/event_study/-2: {estimate: -0.08866530545, std_error: 0.009217917153, lower: -0.1067320911, upper: -0.07059851982, p_value: 6.660333524e-22, df: .inf, n_units: 3136}
      ar1/event_study/0: {estimate: 1.236400398, std_error: 0.02107743948, lower: 1.195089375, upper: 1.27771142, p_value: 0.0, df: .inf, n_units: 3136}
      ar1/event_study/1: {estimate: 1.642324562, std_error: 0.03326263115, lower: 1.577131003, upper: 1.707518121, p_value: 0.0, df: .inf, n_units: 3136}
      ar1/event_study/2: {estimate: 1.637287031, std_error: 0.03920074772, lower: 1.560454978, upper: 1.714119085, p_value: 0.0, df: .inf, n_units: 3136}
      ar1/event_study/3: {estimate: 1.451918407, std_error: 0.04048569055, lower: 1.372567912, upper: 1.531268903, p_value: 1.173986999e-281, df: .inf, n_units: 3136}
      ar1/event_study/4: {estimate: 1.207908567, std_error: 0.0386039942, lower: 1.132246129, upper: 1.283571006, p_value: 6.437134212e-215, df: .inf, n_units: 3136}
      ar1/event_study/5: {estimate: 0.9653819782, std_error: 0.03485715374, lower: 0.8970632122, upper: 1.033700744, p_value: 7.937506821e-169, df: .inf, n_units: 3136}
      ar1/twfe/-5: {estimate: 1.123323236, std_error: 0.02087709785, lower: 1.082404876, upper: 1.164241595}
      ar1/twfe/-4: {estimate: 0.8075839711, std_error: 0.01733745509, lower: 0.7736031835, upper: 0.8415647586}
      ar1/twfe/-3: {estimate: 0.5705383716, std_error: 0.01522470456, lower: 0.540698499, upper: 0.6003782442}
      ar1/twfe/-2: {estimate: 0.06119791667, std_error: 0.01038849093, lower: 0.0408368486, upper: 0.08155898473}
      ar1/twfe/-1: {estimate: 0.0, std_error: null, lower: null, upper: null}
      ar1/twfe/0: {estimate: 0.9358152636, std_error: 0.01608104111, lower: 0.9042970022, upper: 0.967333525}
      ar1/twfe/1: {estimate: 4.166392963, std_error: 0.0380466271, lower: 4.091822945, upper: 4.240962982}
      ar1/twfe/2: {estimate: 4.42375372, std_error: 0.03798552976, lower: 4.34930345, upper: 4.49820399}
      ar1/twfe/3: {estimate: 3.756978104, std_error: 0.03567223634, lower: 3.687061805, upper: 3.826894402}
      ar1/twfe/4: {estimate: 2.888919005, std_error: 0.03265347657, lower: 2.824919367, upper: 2.952918643}
      ar1/twfe/5: {estimate: 2.419108737, std_error: 0.02929108271, lower: 2.36169927, upper: 2.476518204}
      ar1/twfe_ar1/-4: {estimate: 0.08545531912, std_error: 0.0144391212, lower: 0.05715516159, upper: 0.1137554766}
      ar1/twfe_ar1/-3: {estimate: 0.06307776808, std_error: 0.01648012681, lower: 0.03077731307, upper: 0.09537822309}
      ar1/twfe_ar1/-2: {estimate: -0.2850976942, std_error: 0.0135504102, lower: -0.3116560102, upper: -0.2585393782}
      ar1/twfe_ar1/-1: {estimate: 0.0, std_error: null, lower: null, upper: null}
      ar1/twfe_ar1/0: {estimate: 0.9774231307, std_error: 0.01702938867, lower: 0.9440461422, upper: 1.010800119}
      ar1/twfe_ar1/1: {estimate: 3.571749154, std_error: 0.03243303159, lower: 3.50818158, upper: 3.635316728}
      ar1/twfe_ar1/2: {estimate: 1.632671621, std_error: 0.02845572625, lower: 1.576899422, upper: 1.688443819}
      ar1/twfe_ar1/3: {estimate: 0.7909189339, std_error: 0.02536764651, lower: 0.7411992604, upper: 0.8406386074}
      ar1/twfe_ar1/4: {estimate: 0.376194078, std_error: 0.02214488358, lower: 0.3327909037, upper: 0.4195972522}
      ar1/twfe_ar1/5: {estimate: 0.4965687305, std_error: 0.0197859252, lower: 0.4577890297, upper: 0.5353484313}
      ar1/compared/twfe/-5: {estimate: 1.123323236, std_error: 0.02087709785, lower: 1.082404876, upper: 1.164241595, df: .inf, n_units: 3136}
      ar1/compared/twfe/-4: {estimate: 0.8075839711, std_error: 0.01733745509, lower: 0.7736031835, upper: 0.8415647586, df: .inf, n_units: 3136}
      ar1/compared/twfe/-3: {estimate: 0.5705383716, std_error: 0.01522470456, lower: 0.540698499, upper: 0.6003782442, df: .inf, n_units: 3136}
      ar1/compared/twfe/-2: {estimate: 0.06119791667, std_error: 0.01038849093, lower: 0.0408368486, upper: 0.08155898473, df: .inf, n_units: 3136}
      ar1/compared/twfe/0: {estimate: 0.9358152636, std_error: 0.01608104111, lower: 0.9042970022, upper: 0.967333525, df: .inf, n_units: 3136}
      ar1/compared/twfe/1: {estimate: 4.166392963, std_error: 0.0380466271, lower: 4.091822945, upper: 4.240962982, df: .inf, n_units: 3136}
      ar1/compared/twfe/2: {estimate: 4.42375372, std_error: 0.03798552976, lower: 4.34930345, upper: 4.49820399, df: .inf, n_units: 3136}
      ar1/compared/twfe/3: {estimate: 3.756978104, std_error: 0.03567223634, lower: 3.687061805, upper: 3.826894402, df: .inf, n_units: 3136}
      ar1/compared/twfe/4: {estimate: 2.888919005, std_error: 0.03265347657, lower: 2.824919367, upper: 2.952918643, df: .inf, n_units: 3136}
      ar1/compared/twfe/5: {estimate: 2.419108737, std_error: 0.02929108271, lower: 2.36169927, upper: 2.476518204, df: .inf, n_units: 3136}
      ar1/direct/0: {estimate: 1.236400398, std_error: 0.02107743948}
      ar1/direct/1: {estimate: 0.7834812212, std_error: 0.01970589162}
      ar1/direct/2: {estimate: 0.4964757576, std_error: 0.01785874221}
      ar1/direct/3: {estimate: 0.3146063635, std_error: 0.01500422784}
      ar1/direct/4: {estimate: 0.1993595104, std_error: 0.0119190718}
      ar1/direct/5: {estimate: 0.1263299761, std_error: 0.009104270643}
      ar1/tests/random_coefficients: {statistic: 156.4965697, df: 1, p_value: 6.594125543e-36}
      ar1/tests/independence: {statistic: 183.1088108, df: 2, p_value: 1.731517735e-40}
      ar1/tests/state_dependence: {statistic: 6263.459309, df: 1, p_value: 0.0}
      ar1/tests/parallel_trends: {statistic: 12232.93303, df: 1, p_value: 0.0}
      ar1/tests/random_coefficients_all: {statistic: 933.2199438, df: 2, p_value: 2.258728326e-203}
      ar1/tests/effect_dynamics: {statistic: 2958.381494, df: 33, p_value: 0.0}
      ar1/tests/effect_mean: {statistic: 2536.522453, df: 4, p_value: 0.0}
      ar1/tests/pre_trends: {statistic: 309.6150015, df: 1, p_value: 2.64907461e-69}
      ar1/unit_effects: {treated: 3136, discoveries: 3126, share_affected: null, median_std_error: 0.4871455768}
      ar1/unit_effects/0: {mean: 1.236831577, sd: 0.7346452835, sd_of_estimates: 0.6318457738}
      ar1/unit_effects/1: {mean: 3.153886223, sd: 1.560984007, sd_of_estimates: 1.456384088}
      ar1/unit_effects/2: {mean: 1.622588745, sd: 1.17442917, sd_of_estimates: 1.028802063}
      ar1/unit_effects/3: {mean: 0.7722815811, sd: 0.9218280713, sd_of_estimates: 0.7270159511}
      ar1/unit_effects/4: {mean: 0.3763442831, sd: 0.847189145, sd_of_estimates: 0.6296722178}
      ar1/unit_effects/5: {mean: 0.43853668, sd: 0.8313045298, sd_of_estimates: 0.5971038314}
      ar2_time/sample: {units: 3136, treated: 3136, clusters: 3136, left_out: 0}
      ar2_time/before: {mean: 5.437374575}
      ar2_time/likelihood: {loglik: -35657.17477}
      ar2_time/params/rho_y: {estimate: 0.793651173, std_error: 0.01014836902, lower: 0.7737607352, upper: 0.8135416108, p_value: 0.0}
      ar2_time/params/rho_delta1: {estimate: 0.1370510251, std_error: 0.02598271729, lower: 0.08612583498, upper: 0.1879762152, p_value: 1.329738168e-07}
      ar2_time/params/rho_delta2: {estimate: -0.02748951362, std_error: 0.01362704414, lower: -0.05419802935, upper: -0.0007809978944, p_value: 0.04366668408}
      ar2_time/params/sigma2_u: {estimate: 0.3440584948, std_error: 0.01529428501, lower: 0.314082247, upper: 0.3740347426, p_value: 4.55393976e-112}
      ar2_time/params/sigma2_eps: {estimate: 0.2479546252, std_error: 0.02296990896, lower: 0.2029344309, upper: 0.2929748195, p_value: 3.64418405e-27}
      ar2_time/twfe/-5: {estimate: 1.123323236, std_error: 0.02087709785, lower: 1.082404876, upper: 1.164241595}
      ar2_time/twfe/-4: {estimate: 0.8075839711, std_error: 0.01733745509, lower: 0.7736031835, upper: 0.8415647586}
      ar2_time/twfe/-3: {estimate: 0.5705383716, std_error: 0.01522470456, lower: 0.540698499, upper: 0.6003782442}
      ar2_time/twfe/-2: {estimate: 0.06119791667, std_error: 0.01038849093, lower: 0.0408368486, upper: 0.08155898473}
      ar2_time/twfe/-1: {estimate: 0.0, std_error: null, lower: null, upper: null}
      ar2_time/twfe/0: {estimate: 0.9358152636, std_error: 0.01608104111, lower: 0.9042970022, upper: 0.967333525}
      ar2_time/twfe/1: {estimate: 4.166392963, std_error: 0.0380466271, lower: 4.091822945, upper: 4.240962982}
      ar2_time/twfe/2: {estimate: 4.42375372, std_error: 0.03798552976, lower: 4.34930345, upper: 4.49820399}
      ar2_time/twfe/3: {estimate: 3.756978104, std_error: 0.03567223634, lower: 3.687061805, upper: 3.826894402}
      ar2_time/twfe/4: {estimate: 2.888919005, std_error: 0.03265347657, lower: 2.824919367, upper: 2.952918643}
      ar2_time/twfe/5: {estimate: 2.419108737, std_error: 0.02929108271, lower: 2.36169927, upper: 2.476518204}
      ar2_time/twfe_ar1/-4: {estimate: 0.08545531912, std_error: 0.0144391212, lower: 0.05715516159, upper: 0.1137554766}
      ar2_time/twfe_ar1/-3: {estimate: 0.06307776808, std_error: 0.01648012681, lower: 0.03077731307, upper: 0.09537822309}
      ar2_time/twfe_ar1/-2: {estimate: -0.2850976942, std_error: 0.0135504102, lower: -0.3116560102, upper: -0.2585393782}
      ar2_time/twfe_ar1/-1: {estimate: 0.0, std_error: null, lower: null, upper: null}
      ar2_time/twfe_ar1/0: {estimate: 0.9774231307, std_error: 0.01702938867, lower: 0.9440461422, upper: 1.010800119}
      ar2_time/twfe_ar1/1: {estimate: 3.571749154, std_error: 0.03243303159, lower: 3.50818158, upper: 3.635316728}
      ar2_time/twfe_ar1/2: {estimate: 1.632671621, std_error: 0.02845572625, lower: 1.576899422, upper: 1.688443819}
      ar2_time/twfe_ar1/3: {estimate: 0.7909189339, std_error: 0.02536764651, lower: 0.7411992604, upper: 0.8406386074}
      ar2_time/twfe_ar1/4: {estimate: 0.376194078, std_error: 0.02214488358, lower: 0.3327909037, upper: 0.4195972522}
      ar2_time/twfe_ar1/5: {estimate: 0.4965687305, std_error: 0.0197859252, lower: 0.4577890297, upper: 0.5353484313}
      ar2_time/tests/random_coefficients: {statistic: 520.7863475, df: 2, p_value: 8.178647986e-114}
      ar2_time/tests/independence: {statistic: 634.4517149, df: 4, p_value: 5.411230763e-136}
      ar2_time/tests/state_dependence: {statistic: 69.83790759, df: 2, p_value: 6.837401036e-16}
      ar2_time/tests/parallel_trends: {statistic: 6115.990792, df: 1, p_value: 0.0}
      ar2_time/tests/random_coefficients_all: {statistic: 1029.365163, df: 3, p_value: 7.670807479e-223}
      ar2_time/tests/effect_dynamics: {statistic: 1004.584464, df: 23, p_value: 1.415560276e-197}
      ar2_time/unit_effects: {treated: 3136, discoveries: 1106, share_affected: null, median_std_error: 0.494291084}
      ar2_time/unit_effects/0: {mean: -9.063045099e-18, sd: 0.714155355, sd_of_estimates: 0.6497148337}
      ar2_time/unit_effects/1: {mean: 3.262696236e-16, sd: 1.572090599, sd_of_estimates: 1.48967344}
      ar2_time/unit_effects/2: {mean: 0.0, sd: 0.6186877752, sd_of_estimates: 0.4833117483}
      ar2_time/unit_effects/3: {mean: 5.777691251e-17, sd: 0.4867071285, sd_of_estimates: 0.2981998319}
      ar2_time/unit_effects/4: {mean: 1.586032892e-17, sd: 0.4607471535, sd_of_estimates: 0.2534233245}
      ar2_time/unit_effects/5: {mean: 2.605625466e-17, sd: 0.4573976647, sd_of_estimates: 0.2468894375}
      ar1_time/sample: {units: 3136, treated: 3136, clusters: 3136, left_out: 0}
      ar1_time/before: {mean: 5.437374575}
      ar1_time/likelihood: {loglik: -37829.39069}
      ar1_time/params/rho_y: {estimate: 0.6490611894, std_error: 0.01232586764, lower: 0.6249029327, upper: 0.673219446, p_value: 0.0}
      ar1_time/params/rho_delta1: {estimate: 0.5971035629, std_error: 0.02945655308, lower: 0.5393697797, upper: 0.654837346, p_value: 2.335379991e-91}
      ar1_time/params/sigma2_u: {estimate: 0.3227854531, std_error: 0.01575446162, lower: 0.2919072758, upper: 0.3536636305, p_value: 2.726060385e-93}
      ar1_time/params/sigma2_eps: {estimate: 0.4941772493, std_error: 0.04146592369, lower: 0.4129055323, upper: 0.5754489664, p_value: 9.574743562e-33}
      ar1_time/twfe/-5: {estimate: 1.123323236, std_error: 0.02087709785, lower: 1.082404876, upper: 1.164241595}
      ar1_time/twfe/-4: {estimate: 0.8075839711, std_error: 0.01733745509, lower: 0.7736031835, upper: 0.8415647586}
      ar1_time/twfe/-3: {estimate: 0.5705383716, std_error: 0.01522470456, lower: 0.540698499, upper: 0.6003782442}
      ar1_time/twfe/-2: {estimate: 0.06119791667, std_error: 0.01038849093, lower: 0.0408368486, upper: 0.08155898473}
      ar1_time/twfe/-1: {estimate: 0.0, std_error: null, lower: null, upper: null}
      ar1_time/twfe/0: {estimate: 0.9358152636, std_error: 0.01608104111, lower: 0.9042970022, upper: 0.967333525}
      ar1_time/twfe/1: {estimate: 4.166392963, std_error: 0.0380466271, lower: 4.091822945, upper: 4.240962982}
      ar1_time/twfe/2: {estimate: 4.42375372, std_error: 0.03798552976, lower: 4.34930345, upper: 4.49820399}
      ar1_time/twfe/3: {estimate: 3.756978104, std_error: 0.03567223634, lower: 3.687061805, upper: 3.826894402}
      ar1_time/twfe/4: {estimate: 2.888919005, std_error: 0.03265347657, lower: 2.824919367, upper: 2.952918643}
      ar1_time/twfe/5: {estimate: 2.419108737, std_error: 0.02929108271, lower: 2.36169927, upper: 2.476518204}
      ar1_time/twfe_ar1/-4: {estimate: 0.08545531912, std_error: 0.0144391212, lower: 0.05715516159, upper: 0.1137554766}
      ar1_time/twfe_ar1/-3: {estimate: 0.06307776808, std_error: 0.01648012681, lower: 0.03077731307, upper: 0.09537822309}
      ar1_time/twfe_ar1/-2: {estimate: -0.2850976942, std_error: 0.0135504102, lower: -0.3116560102, upper: -0.2585393782}
      ar1_time/twfe_ar1/-1: {estimate: 0.0, std_error: null, lower: null, upper: null}
      ar1_time/twfe_ar1/0: {estimate: 0.9774231307, std_error: 0.01702938867, lower: 0.9440461422, upper: 1.010800119}
      ar1_time/twfe_ar1/1: {estimate: 3.571749154, std_error: 0.03243303159, lower: 3.50818158, upper: 3.635316728}
      ar1_time/twfe_ar1/2: {estimate: 1.632671621, std_error: 0.02845572625, lower: 1.576899422, upper: 1.688443819}
      ar1_time/twfe_ar1/3: {estimate: 0.7909189339, std_error: 0.02536764651, lower: 0.7411992604, upper: 0.8406386074}
      ar1_time/twfe_ar1/4: {estimate: 0.376194078, std_error: 0.02214488358, lower: 0.3327909037, upper: 0.4195972522}
      ar1_time/twfe_ar1/5: {estimate: 0.4965687305, std_error: 0.0197859252, lower: 0.4577890297, upper: 0.5353484313}
      ar1_time/tests/random_coefficients: {statistic: 137.8374955, df: 1, p_value: 7.909134581e-32}
      ar1_time/tests/independence: {statistic: 181.6462702, df: 2, p_value: 3.597606013e-40}
      ar1_time/tests/state_dependence: {statistic: 410.8993685, df: 1, p_value: 2.335379991e-91}
      ar1_time/tests/parallel_trends: {statistic: 2772.913248, df: 1, p_value: 0.0}
      ar1_time/tests/random_coefficients_all: {statistic: 630.5310757, df: 2, p_value: 1.207581834e-137}
      ar1_time/tests/effect_dynamics: {statistic: 1483.932018, df: 28, p_value: 1.9798603e-295}
      ar1_time/unit_effects: {treated: 3136, discoveries: 1158, share_affected: null, median_std_error: 0.416829938}
      ar1_time/unit_effects/0: {mean: 2.900174432e-16, sd: 0.8646672155, sd_of_estimates: 0.7764480574}
      ar1_time/unit_effects/1: {mean: 0.0, sd: 1.215144268, sd_of_estimates: 1.130526848}
      ar1_time/unit_effects/2: {mean: -3.62521804e-17, sd: 0.9584674101, sd_of_estimates: 0.8443533411}
      ar1_time/unit_effects/3: {mean: 0.0, sd: 0.7910878342, sd_of_estimates: 0.6471697736}
      ar1_time/unit_effects/4: {mean: -1.81260902e-17, sd: 0.7137632171, sd_of_estimates: 0.5495818067}
      ar1_time/unit_effects/5: {mean: -4.078370295e-17, sd: 0.6798088567, sd_of_estimates: 0.4904956296}
      paper/as_described/sample: {units: 3136}
      paper/as_described/likelihood: {loglik: -36368.33655}
      paper/as_described/params/rho_y: {estimate: 0.8222740418, std_error: 0.007236098003}
      paper/as_described/params/rho_delta1: {estimate: 0.303560296, std_error: 0.008703721676}
      paper/as_described/params/rho_delta2: {estimate: -0.03484058617, std_error: 0.007720650106}
      paper/as_described/params/sigma2_u: {estimate: 0.3845988899, std_error: 0.01556823539}
      paper/as_described/params/sigma2_eps: {estimate: 0.248232815, std_error: 0.0214668201}
      paper/as_described/tests/random_coefficients: {statistic: 568.1730915}
      paper/as_described/tests/independence: {statistic: 706.4150708}
      paper/as_described/tests/state_dependence: {statistic: 1332.710991}
      paper/closest/sample: {units: 3214}
      paper/closest/likelihood: {loglik: -38541.97925}
      paper/closest/params/rho_y: {estimate: 0.8483618171, std_error: 0.006935386844}
      paper/closest/params/rho_delta1: {estimate: 0.3082525104, std_error: 0.008527341419}
      paper/closest/params/rho_delta2: {estimate: -0.06078325016, std_error: 0.008310874111}
      paper/closest/params/sigma2_u: {estimate: 0.4178848735, std_error: 0.01672676771}
      paper/closest/params/sigma2_eps: {estimate: 0.2905876205, std_error: 0.02570747857}
      paper/closest/tests/random_coefficients: {statistic: 732.0450724}
      paper/closest/tests/independence: {statistic: 830.5735579}
      paper/closest/tests/state_dependence: {statistic: 1342.815775}
checksum: e984144d26c122c085ee8833933bc76d83c54e33d64cd41065ebc398a96065c1
