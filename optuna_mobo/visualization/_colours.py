"""The figures' colours. Each is legible on a white page and on a dark one."""

OBSERVED = "#2f7ed8"
TRANSLUCENT = "rgba(110, 160, 210, 0.5)"
PREDICTED = "#e69f00"
SUGGESTED = "#0fa36b"
INFEASIBLE = "#e5484d"
STOPPED = "#d9822b"
NEUTRAL = "#888888"
