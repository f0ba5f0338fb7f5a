"""From a specification and a panel to the linear Gaussian system; simulation."""
