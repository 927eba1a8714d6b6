"""Gears, bearings and couplings, judged from the turns made at each level of torque."""
