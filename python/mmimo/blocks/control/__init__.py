"""Learning gains and calibrations, and keeping the plan fit."""
