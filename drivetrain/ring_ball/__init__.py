"""A ring-ball mill: the model of its start, a study of it, and the watch on its clutch."""
