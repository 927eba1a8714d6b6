"""A ring-ball mill: the model of its start, a study of it, and the timing of its clutch's slip."""
