"""The policies. They do no I/O, read no clock and draw no random numbers."""
