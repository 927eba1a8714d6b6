"""What is known of a mill, in the shapes that REST, `analyze`, reports and the control system all share."""
