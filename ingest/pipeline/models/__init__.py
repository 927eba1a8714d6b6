"""The stages of the optional models: trunnions, shaft power, cams and the clutch of a ring-ball mill."""
