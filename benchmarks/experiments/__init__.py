"""The tables of the manual, and that of ``make bench``. A function returns each."""
