"""Ready-made tuning tasks (``ensemble``, ``mnist``) and the ``optuna-mobo`` command.

Each task needs the extra of its name. Importing this package needs none of them.
"""
