"""Private: reduction, elimination and integer programs, which prove more than multipliers do."""
