"""The model of a learning curve, which forecasts a trial's final values from its reports."""
