"""Judges the torques, the bending and the speeds frame by frame, and holds their samples back meanwhile."""
