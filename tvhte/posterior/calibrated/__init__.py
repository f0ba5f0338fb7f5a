"""The calibrated posterior of the unit-level effects, and the heterogeneity test.

Equation numbers refer to docs/unit_effects_method.md, which also defines the terms used here. A
"path" is a vector over the J event times. The "noise" is the part of a forecast error that is not
an effect. The "rows" of a level are its units or its cells. An "output" is a linear function of a
path, such as the direct effect at one event time.

The modules are best read in this order:
    1. `inputs`, `gaps`, `levels`, `forecasts`, `windows`, `paths`, `history`, `noise`, `location`
        and `errors` compute the forecast errors, and the scale and centre of their noise.
    2. `pooling` and `heterogeneity` test whether the effects differ, and `calibration` combines
        their p-values.
    3. `likelihood`, `covariance`, `means`, `components`, `shares` and `mixture` estimate the
        distribution of the effects, and `distribution` runs them in order.
    4. `condensed` and `deviations` compute each unit's posterior, `effects` adds the average effect
        to it, and `spread` describes the effects across units.
"""
