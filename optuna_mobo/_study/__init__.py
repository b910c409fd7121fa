"""Trials in, arrays out: the one place that knows distributions, signs and stored records.

Glossary (``optuna_mobo._domain`` has the terms for the unit cube in full):

- *row*: one trial, in an array of trials. Some trials have no row, so a row's index is not the
  trial's number.
- *suggested*: a parameter for which the objective called ``trial.suggest_*``.
- *proposal*: the whole point that a sampler chose for a trial, before the objective suggested its
  parameters one by one.
- *code*: a parameter's value as a float: a number itself, a category's index, or NaN if absent.
- *axis*: the map between one parameter's code and its *columns* of the unit cube.
- *grid*: a parameter's low bound, high bound and step. A step of 0 means that it is continuous.
- *rule*: a learned function that gives a parameter's presence, bound or step from other parameters.
- *edit*: a change to the objective's code between trials, such as a new parameter.
- *output*: an objective or a constraint.
- *record*: a piece of JSON that this package keeps in a trial's system attributes.
"""
