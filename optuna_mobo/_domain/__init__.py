"""The search space as a unit cube: its axes, its valid settings, and where a suggestion may go.

Glossary:

- *code*: a parameter's value as a float. For a number that is the number itself, and for a category
  its index among the choices. NaN marks a parameter that is inactive.
- *active*: suggested by the objective, given the other parameters. In
  ``if kind == "tree": trial.suggest_int("depth", 1, 8)``, ``depth`` is active only for trees.
- *column*: one dimension of the unit cube, and so one input of the models. A *point* ``x`` has
  ``d`` columns.
- *axis*: the map between one parameter's code and its columns. A number usually has one column,
  and a category has one for each choice. That parameter is the columns' *owner*.
- *free column*: one that a search moves. An axis's other columns are computed from the free ones.
- *snap*: move a point to the nearest one that stands for a valid setting, by rounding integers,
  choosing one category and resetting the columns of inactive parameters.
- *grid*: a parameter's low bound, high bound and step. A step of 0 means that it is continuous.
- *rule*: a function, learned from the trials, that gives a parameter's *presence* (whether it is
  active), bound or step from the codes of other parameters, which are its *parents*.
- *row*: one trial, in an array of trials. In ``listed.py`` it is one of the allowed settings.
"""
