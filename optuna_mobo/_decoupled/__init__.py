"""Decoupled evaluation: choose which black box to call, as well as where.

Glossary:

- *black box*: one of the user's functions. It yields one output (an objective or a constraint), or
  several together.
- *call*: one evaluation of one black box at one point.
- *request*: a trial's parameters, and the outputs to evaluate there.
- *full trial*: a trial that calls every black box. Any other is stored as pruned.
- *effective cost*: what a black box's information gain is divided by. It is the expected cost of a
  call, with a lower bound.
"""
