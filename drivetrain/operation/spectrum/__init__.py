"""The spectrum of the steady torque, with its peaks named."""
