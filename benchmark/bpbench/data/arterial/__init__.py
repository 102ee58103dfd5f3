"""Reference pressures from an arterial line."""
