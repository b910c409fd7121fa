"""The report on a study: one HTML page, as a file and in the dashboard.

``page`` renders ``templates`` from what the other modules work out. The page has two parts, which
the dashboard renews separately: the *results* change when a trial ends, and need the models; the
*trials* also change whenever a running one reports.
"""
