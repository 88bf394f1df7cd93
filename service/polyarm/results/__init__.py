"""What the log says of the arms: running sums, and the estimates that they give. No I/O."""
