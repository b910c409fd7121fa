"""Gaussian processes, their fitting and their sample paths.

Shapes, here and in the layers above:

    d  inputs (columns of the unit cube)     n  observations per output, padded to the longest
    K  objectives                            p  points being predicted
    C  constraints                           S  sample paths
    M  outputs, K + C, objectives first      H  hyperparameter draws: 1, or S when sampled
    B  processes that are fitted together    P  hyperparameters of one process (in this package)

Every output is minimised, and a constraint holds at or below its threshold. *Raw* values are the
observed ones; *latent* values are warped and standardised, and are what the processes model.
"""
