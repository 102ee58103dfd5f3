"""The simulator: invented people and their pulses. It is for testing only, and says nothing of accuracy."""
