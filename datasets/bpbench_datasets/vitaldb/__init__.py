"""VitalDB (Lee et al. 2022): surgical cases with PPG, an arterial line and ECG."""
