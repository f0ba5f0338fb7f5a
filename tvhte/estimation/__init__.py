"""Step one: the likelihood, its optimum, standard errors and tests; TWFE."""
