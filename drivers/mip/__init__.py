"""MicroStrain inertial sensors, over their MIP protocol."""
