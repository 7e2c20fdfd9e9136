"""The nonlinear plant over many scenarios: re-optimization, closed loops and their losses."""
